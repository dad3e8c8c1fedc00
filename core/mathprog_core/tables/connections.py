"""Decides which database a table statement uses: its own, or one from `--dsn`."""

import os
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Self

from mathprog_core.errors import TableError, nearest_name_hint
from mathprog_core.redaction import redact_connection

ENVIRONMENT_VARIABLE = "MATHPROG_IO_DSN"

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

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def named_connection(name: str, connection: str) -> str:
    """`NAME=URL`, as `Connections` takes it."""
    return _with_engine_of(connection, f"{name}={connection}")


class Connections:
    """The connections given for one run. Each of `dsn` is `CONNECTION` or `NAME=URL`."""

    def __init__(self, dsn: Sequence[str] = (), environ: Mapping[str, str] = os.environ) -> None:
        self._given: dict[str | None, str] = {}
        for text in dsn:
            name, connection = _binding(text, "--dsn")
            if self._given.setdefault(name, connection) != connection:
                raise TableError(
                    f"--dsn is given twice {f'for {name}' if name else 'without a name'}",
                    None,
                    "Give each database its own name: --dsn NAME=URL.",
                )
        self._from_environment = environ.get(ENVIRONMENT_VARIABLE, "").strip()
        self._replaced: str | None = None

    def resolve(self, first_argument: str) -> str:
        """The connection to use for a statement with this first argument."""
        written = first_argument.strip()
        if written in self._given:
            return self._given[written]
        if None in self._given:
            self._refuse_folding(written, "--dsn without a name")
            return self._given[None]
        if _is_spelt_out(written):
            return first_argument
        if self._from_environment:
            name, connection = _binding(self._from_environment, ENVIRONMENT_VARIABLE)
            if name is None:
                self._refuse_folding(written, ENVIRONMENT_VARIABLE)
            if name in (None, written):
                return connection
        raise TableError(
            f"no database is given for the connection {_shown(written)}",
            None,
            nearest_name_hint(written, filter(None, self._given)),
            f"Pass --dsn URL or --dsn NAME=URL, or set {ENVIRONMENT_VARIABLE}."
            " A URL looks like sqlite:///plan.db or postgresql://user@host/database.",
        )

    def unused(self, first_arguments: Collection[str]) -> list[str]:
        """A warning for each `--dsn NAME=URL` that serves none of these first arguments."""
        if not any(self._given):
            return []
        names = {text.strip() for text in first_arguments if not _is_spelt_out(text)}
        return [
            f"--dsn names the connection {_shown(name)}, but no table statement has that as its"
            f" first argument, so it is not used. {nearest_name_hint(name, names)}".strip()
            for name in self._given
            if name is not None and name not in names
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


def _is_spelt_out(text: str) -> bool:
    return "=" in text or re.match(_URL, text) is not None


def _binding(text: str, origin: str) -> tuple[str | None, str]:
    if named := re.fullmatch(_NAMED, text):
        return named[1].strip(), _with_engine_of(text, named[2].strip())
    if not _is_spelt_out(text):
        # The text is not repeated: in a form that we cannot read, a password cannot be found.
        raise TableError(
            f"{origin} is neither a URL nor a connection string",
            None,
            "Write it like sqlite:///plan.db, postgresql://user@host/database or DSN=name.",
        )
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
