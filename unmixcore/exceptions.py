"""The failures that users see, each with a message fit to print."""


class InputError(ValueError):
    """A file or setting cannot be used. Trying again unchanged will not help."""


class RunError(RuntimeError):
    """Something around the run failed, such as a scheduler. Running again resumes."""


class UnfitCubeError(InputError):
    """Raised by a stage, which knows no file's name. Its caller adds that."""


class SetupError(InputError):
    """A folder or a cluster cannot be used. That is no fault of the cube, and stops a survey."""


class UnwritableError(SetupError):
    """One folder is closed to us, or holds something in the way. Other cubes may do better."""


class ServiceLostError(RunError):
    """A scheduler or server went away, which stops a survey."""


def explain(error: BaseException) -> str:
    """One line on any failure."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out. Lower --memory or --sample-pixels, and run again to resume."
    cause = (str(error).splitlines() or [""])[0].rstrip(".")
    if isinstance(error, OSError):
        return f"{cause}. Run again to resume."
    return f"Unexpected {type(error).__name__}: {cause}. Set UNMIX_DEBUG=1 to see where."
