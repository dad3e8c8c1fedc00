"""Turns whatever a driver raises into an error that a user can read, and that holds no secret."""

from collections.abc import Iterator
from contextlib import contextmanager

from mathprog_core.errors import MathProgError, TableError
from mathprog_core.extras import install_command
from mathprog_core.source import Span


@contextmanager
def guarded(place: str, action: str, span: Span | None = None) -> Iterator[None]:
    """Within the block, a failure becomes "cannot `action` `place`: ...", shown at `span`.

    The original exception is cut off entirely: a library's message may quote a password.
    """
    try:
        yield
    except MemoryError:
        raise
    except MathProgError as error:
        error.span = error.span or span
        error.__cause__ = error.__context__ = None
        raise
    # A driver's sys.exit() would end the run without a word, perhaps as a success.
    except (Exception, SystemExit) as error:
        failure = TableError(f"cannot {action} {place}: {reason(error)}", span)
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
