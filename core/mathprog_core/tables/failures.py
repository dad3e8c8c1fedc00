"""Turns whatever a driver raises into an error that a user can read, and that holds no secret."""

from mathprog_core.errors import MathProgError, TableError
from mathprog_core.extras import install_command
from mathprog_core.source import Span


class guarded:
    """Within the block, a failure becomes "cannot `action` `place`: ...", shown at `span`.

    The original exception is cut off entirely: a library's message may quote a password.
    """

    def __init__(self, place: str, action: str, span: Span | None = None) -> None:
        self._place = place
        self._action = action
        self._span = span

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        # A driver's sys.exit() would end the run without a word, perhaps as a success.
        if not isinstance(error, Exception | SystemExit) or isinstance(error, MemoryError):
            return
        if isinstance(error, MathProgError):
            error.span = error.span or self._span
            error.__cause__ = error.__context__ = None
            return
        failure = TableError(f"cannot {self._action} {self._place}: {reason(error)}", self._span)
        try:
            raise failure from None
        finally:
            failure.__context__ = None  # set by the raise, and only hidden by `from None`


def reason(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, ModuleNotFoundError) and error.name:
        return missing_package(error.name)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def missing_package(module: str) -> str:
    top = module.partition(".")[0]
    package = _PACKAGES.get(top, top.replace("_", "-"))
    return f"the module {module} is not installed ({install_command(package)})"


_PACKAGES = {"psycopg": "psycopg[binary]", "yaml": "PyYAML", "dateutil": "python-dateutil"}
