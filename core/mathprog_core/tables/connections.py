"""Decides which database a table statement or `dsn:NAME` means."""

import os
import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

from mathprog_core.errors import MathProgError, TableError, nearest_name_hint
from mathprog_core.redaction import redact_connection

ENVIRONMENT_VARIABLE = "MATHPROG_IO_DSN"
NAME_PREFIX = "dsn:"

_URL = r"\s*[A-Za-z][\w+.-]*://"
_KEY = r"\s*(?:dsn|filedsn|driver|server|host|port|socket|database|uid|user|pwd|password)\s*="
_NAMED = rf"(?is)(?!\s*(?:pwd|password)\s*=)([^=;:]+)=((?:{_URL}|{_KEY}).*)"


class EngineLocation(str):
    """The URL of a SQLAlchemy Engine that the caller has lent, carrying that `engine` along.

    Pass it on as it is: `strip`, slicing and formatting give plain text, without the Engine.
    """

    engine: Any

    def __new__(cls, url: str, engine: Any) -> Self:
        location = super().__new__(cls, url)
        location.engine = engine
        return location

    def __eq__(self, other: object) -> bool:
        """Two Engines with one URL may reach two databases, as with SQLite in memory."""
        is_same = isinstance(other, EngineLocation) and other.engine is self.engine
        return is_same and str(other) == str(self)

    __ne__ = object.__ne__  # the opposite of __eq__, which str's own is not
    __hash__ = str.__hash__


def named_connection(name: str, connection: str) -> str:
    """`NAME=URL`, as `Connections` takes it."""
    return _with_engine_of(connection, f"{name}={connection}")


class SpareConnection(NamedTuple):
    """One that no table statement need use, such as a job's. Using one with a `fault` raises it."""

    name: str | None
    connection: str
    fault: MathProgError | None = None


Dsns: TypeAlias = Sequence[str | SpareConnection]


class Connections:
    """The connections given for one run. A text in `dsn` is `CONNECTION` or `NAME=URL`.

    The texts win over the spare ones, and those over the environment.
    """

    def __init__(self, dsn: Dsns = (), environ: Mapping[str, str] = os.environ) -> None:
        self._given: dict[str | None, str] = {}
        self._spare = {each.name: each for each in dsn if isinstance(each, SpareConnection)}
        self._environ = environ
        for text in (each for each in dsn if isinstance(each, str)):
            name, connection = split_connection(text, "--dsn")
            if self._given.setdefault(name, connection) != connection:
                message = f"--dsn is given twice {f'for {name}' if name else 'without a name'}"
                raise TableError(message, None, "Give each database its own name: --dsn NAME=URL.")
        self._from_environment = environ.get(ENVIRONMENT_VARIABLE, "").strip()
        self._replaced: str | None = None

    def resolve(self, first_argument: str) -> str:
        """The connection to use for a statement with this first argument."""
        written = first_argument.strip().removeprefix(NAME_PREFIX)
        for known in (self._given, self._spare):
            if written in known:
                return self.named(written)
            if None in known:
                self._refuse_folding(written, "--dsn without a name")
                return self._given.get(None) or _usable(self._spare[None])
        if _is_spelt_out(written):
            return first_argument
        if self._from_environment and not self.defines(written):
            name, connection = split_connection(self._from_environment, ENVIRONMENT_VARIABLE)
            if name is None:
                self._refuse_folding(written, ENVIRONMENT_VARIABLE)
                return connection
        return self.named(written, "--dsn URL or --dsn NAME=URL")

    def named(self, name: str, flags: str = "--dsn NAME=URL") -> str:
        """The connection of this name. One that is given without a name does not serve."""
        if name in self._given or name in self._spare:
            return self._given.get(name) or _usable(self._spare[name])
        if text := self._environ.get(variable := _variable_of(name), "").strip():
            return split_connection(text, variable)[1]
        if self.defines(name):
            return split_connection(self._from_environment, ENVIRONMENT_VARIABLE)[1]
        prefix = f"{ENVIRONMENT_VARIABLE}_"
        names = [key[len(prefix) :].lower() for key in self._environ if key.startswith(prefix)]
        # What is no plain name may be a mistyped URL, with a password.
        variable = variable if re.fullmatch(r"[\w .-]+", name) else f"{prefix}NAME"
        raise TableError(
            f"no database is given for the connection {_shown(name)}",
            None,
            nearest_name_hint(name, filter(None, (*names, *self._spare, *self._given))),
            f"Pass {flags}, or set {variable}."
            " A URL looks like sqlite:///plan.db or postgresql://user@host/database.",
        )

    def refuse_faulty(self, first_arguments: Iterable[str]) -> None:
        """Raise now what a job's connection would raise for one of these statements."""
        for name in self._spare.keys() & first_arguments:
            if name not in self._given and None not in self._given:
                _usable(self._spare[name])

    def defines(self, name: str) -> bool:
        if name in self._given or name in self._spare:
            return True
        general = re.fullmatch(_NAMED, self._from_environment)
        is_general = general is not None and general[1].strip() == name
        return is_general or bool(self._environ.get(_variable_of(name), "").strip())

    def unused(self, first_arguments: Collection[str]) -> list[str]:
        """A warning for each `--dsn NAME=URL` that serves none of these first arguments."""
        if not any(self._given):
            return []
        written = (text.strip() for text in first_arguments if not _is_spelt_out(text))
        names = {text.removeprefix(NAME_PREFIX) for text in written}
        return [
            f"--dsn names the connection {_shown(name)}, but no table statement has that as its"
            f" first argument, so it is not used. {nearest_name_hint(name, names)}".strip()
            for name in self._given
            if name is not None and name not in names and name not in self._spare
        ]

    def _refuse_folding(self, written: str, origin: str) -> None:
        if self._replaced is None:
            self._replaced = written
        if _canonical(written) != _canonical(self._replaced):
            raise TableError(
                f"{origin} would fold two different connections into one: "
                f"{_shown(self._replaced)} and {_shown(written)}",
                None,
                "Give each a name as the table's first argument, and pass --dsn NAME=URL for each.",
            )


def _usable(spare: SpareConnection) -> str:
    if fault := spare.fault:
        raise TableError(fault.message, fault.span, *fault.hints)
    return spare.connection


def _variable_of(name: str) -> str:
    return f"{ENVIRONMENT_VARIABLE}_{re.sub(r'[^A-Z0-9]', '_', name.upper())}"


def _is_spelt_out(text: str) -> bool:
    return "=" in text or re.match(_URL, text) is not None


def split_connection(text: str, origin: str) -> tuple[str | None, str]:
    """The name, if any, and the connection. `origin` names the text in an error."""
    if named := re.fullmatch(_NAMED, text):
        return named[1].strip(), _with_engine_of(text, named[2].strip())
    if not _is_spelt_out(text):
        # The text is not repeated: in a form that we cannot read, a password cannot be found.
        hint = "Write it like sqlite:///plan.db, postgresql://user@host/database or DSN=name."
        raise TableError(f"{origin} is neither a URL nor a connection string", None, hint)
    return None, _with_engine_of(text, text.strip())


def _with_engine_of(original: str, text: str) -> str:
    return EngineLocation(text, original.engine) if isinstance(original, EngineLocation) else text


def _canonical(connection: str) -> Hashable:
    """Equal for connection strings that differ only in order, spacing and the case of keys."""
    if re.match(_URL, connection) or "=" not in connection:
        return connection
    parts = (part.partition("=") for part in connection.split(";") if part.strip())
    return frozenset((key.strip().lower(), value.strip()) for key, _, value in parts)


def _shown(connection: str) -> str:
    if "@" in connection and not _is_spelt_out(connection):
        connection = "***@" + connection.rpartition("@")[2]  # A mistyped URL, perhaps with a login.
    return f"'{redact_connection(connection)}'"
