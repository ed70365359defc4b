"""The failures that users see, each with a message fit to print."""

from typing import Self


class InputError(ValueError):
    """A file or setting cannot be used. Trying again unchanged will not help."""

    is_named = False

    def naming(self, name: str) -> Self:
        """The same error with its file's name in front, unless it has one already."""
        if self.is_named:
            return self
        named = type(self)(f"{name}: {str(self).rstrip('.')}.")
        named.is_named = True
        return named


class RunError(RuntimeError):
    """Something around the run failed, such as a scheduler. Running again resumes."""


class UnmixWarning(UserWarning):
    """Something about a result that whoever quotes it should know.

    `code` is the finding's. The text starts with it, so that
    `warnings.filterwarnings("ignore", "count-is-a-choice")` silences one kind.
    """

    code = ""


class UnfitCubeError(InputError):
    """Raised by a stage, which knows no file's name. Its caller adds that."""


class MissingExtraError(InputError):
    """The file needs an optional package. It may be there next time, though no file shows it."""


class TooLargeError(InputError):
    """The cube's maps do not fit in memory. Another machine, or another limit, may do."""


class SetupError(InputError):
    """A folder or a cluster cannot be used. That is no fault of the cube, and stops a survey."""


class UnwritableError(SetupError):
    """One folder is closed to us, or holds something in the way. Other cubes may do better."""


class ServiceLostError(RunError):
    """A scheduler or server went away, which stops a survey."""


def is_lasting(error: BaseException) -> bool:
    """Whether the same file and settings are bound to fail again."""
    return isinstance(error, InputError) and not isinstance(
        error, MissingExtraError | TooLargeError | SetupError
    )


def explain(error: BaseException) -> str:
    """One line on any failure."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out. Lower --memory or --sample-pixels, or take a part with --box."
    cause = (str(error).splitlines() or [""])[0].rstrip(".")
    if isinstance(error, OSError):
        return f"{cause}. Run again to resume."
    return f"Unexpected {type(error).__name__}: {cause}. Set UNMIX_DEBUG=1 to see where."
