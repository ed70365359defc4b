"""The two kinds of failure that users see, each with a message fit to print."""


class InputError(ValueError):
    """A file or setting cannot be used. Trying again unchanged will not help."""


class RunError(RuntimeError):
    """Something around the run failed, such as a scheduler. Running again resumes."""


class UnfitCubeError(InputError):
    """Raised by a stage, which does not know the cube's name. The pipeline adds it."""
