"""Where data lives: tells a path from a database's address, and turns either into text.

SQLAlchemy is slow to import, and nobody can hold one of its objects before it has been.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

from mathprog_core.errors import TableError
from mathprog_core.redaction import shown_location
from mathprog_core.storage.addresses import file_name, is_file_url, normalized, scheme_of
from mathprog_core.storage.compression import split_suffix
from mathprog_core.tables import connections

if TYPE_CHECKING:
    import sqlalchemy
    from typing_extensions import TypeIs

EngineOrUrl: TypeAlias = "sqlalchemy.Engine | sqlalchemy.URL"
FilePath: TypeAlias = str | os.PathLike[str]
Location: TypeAlias = "FilePath | EngineOrUrl"
Database: TypeAlias = "str | EngineOrUrl"
Dsn: TypeAlias = "Database | Iterable[Database] | Mapping[str, Database] | None"

INPUT, RESULTS = "input.", "results."
"""In front of a table option's name, these limit it to what is read or to what is stored."""
MAY_GO_UNUSED = "?"
"""Ends the name of a job's table option that may be meant for another command's tables."""

_DATABASE_SUFFIXES = {"SQLite": (".db", ".sqlite", ".sqlite3"), "DuckDB": (".duckdb", ".ddb")}
_LIKE_AN_ADDRESS = (
    r"(?i)://|\A..[^@:]*:[^@]*@|\A[^/\\]*\b(?:pwd|password|host|server|dbname)\s*="
    r"|\A(?:sqlite|duckdb|postgres|mysql|mariadb)[\w+]*:"  # a Path drops a URL's double slash
)


def is_connection(location: str) -> bool:
    """Whether this is a database's URL or connection string, and not a path."""
    if scheme_of(location):
        return not (scheme_of(location) == "file" or is_file_url(location))
    pattern = r"(?i)(?:.*;)?\s*(?:dsn|filedsn|driver|database)\s*="
    return "=" in location and re.match(pattern, location) is not None


def is_text_file(path: str) -> bool:
    """Whether this is the usual name of a data file, a config or the like. No driver claims it."""
    return split_suffix(path)[0].lower().endswith((".dat", ".md", ".mod", ".txt", ".yaml", ".yml"))


def database_hint(path: str) -> str:
    """How to name a database, if the path looks like one's file."""
    for name, suffixes in _DATABASE_SUFFIXES.items():
        if file_name(path).lower().endswith(suffixes):
            if scheme_of(path):
                return f"A {name} database must be on a disk. A bucket takes folders and workbooks."
            return f"For a {name} database, write {name.lower()}:///{path}."
    return ""


def is_location(value: object) -> TypeGuard[Location]:
    """Whether `location_of` takes this. An open connection is a `TypeError` that says why."""
    refuse_connection_object(value)
    return isinstance(value, str | os.PathLike) or is_engine_or_url(value)


def location_of(path: Location) -> str:
    """A path, connection, SQLAlchemy URL or Engine as text, with `~` expanded as a shell would.

    A connection in a form that we do not take is refused. As a path, its password would be
    printed, or become a folder's name.
    """
    if is_engine_or_url(path):
        return database_location(path)
    refuse_connection_object(path)
    location = os.fspath(path)
    if isinstance(path, str) and location.startswith(connections.NAME_PREFIX):
        hint = "It serves in -d, --to, --save-solution, --scenarios, and as a command's TARGET."
        raise TableError("a named connection cannot stand here", None, hint)
    if _is_mistyped_address(location):
        hint = "Write a database as postgresql://user@host/database, or as DSN=name."
        raise TableError("that address is no file, folder or URL", None, hint)
    return location if is_connection(location) else os.path.expanduser(normalized(location))


def connections_of(dsn: Any) -> connections.Dsns:
    if dsn is None:
        return []
    if isinstance(dsn, Mapping):
        return [connections.named_connection(name, _connection(each)) for name, each in dsn.items()]
    is_single = is_location(dsn) or not isinstance(dsn, Iterable)
    items, spare = [dsn] if is_single else dsn, connections.SpareConnection
    return [each if isinstance(each, spare) else _connection(each) for each in items]


def _connection(database: object) -> str:
    if is_engine_or_url(database):
        return database_location(database)
    if not isinstance(database, str):
        refuse_connection_object(database)
        kind = type(database).__name__
        raise TypeError(f"dsn takes a URL or a SQLAlchemy Engine, not an object of type {kind}")
    return database


def with_named_connections(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A request's fields, with its connection in place of each `dsn:NAME`."""
    dsn, found = list(fields.get("dsn", ())), dict(fields)

    def resolved(location: object) -> object:
        if not (isinstance(location, str) and location.startswith(connections.NAME_PREFIX)):
            return location
        name = location.removeprefix(connections.NAME_PREFIX).strip()
        connection = connections.Connections(dsn).named(name)
        if not is_connection(connection):
            hint = "Give it as a URL, or with DSN=, DRIVER= or Database=."
            raise TableError(f"the connection {name} names no database", None, hint)
        if dsn:
            found["dsn"] = dsn
            dsn.append(connections.SpareConnection(name, connection))
        return connection

    for field in found.keys() & {"save_solution", "to", "scenarios", "target"}:
        found[field] = resolved(found[field])
    for field in found.keys() & {"data", "patch"}:
        found[field] = list(map(resolved, found[field]))
    return found


def _is_mistyped_address(location: str) -> bool:
    if not (":" in location or "=" in location) or re.match(r"[A-Za-z]:[/\\][^:]*\Z", location):
        return False
    if not re.search(_LIKE_AN_ADDRESS, location):
        return False
    return not (scheme_of(location) or is_connection(location) or os.path.exists(location))


def output_path(path: FilePath) -> str:
    """As `location_of`, where only a file or folder will do."""
    location = location_of(path)
    if is_connection(location):
        hint = "To store results in a database, give it to --save-solution."
        raise TableError(f"{shown_location(location)} is no file or folder", None, hint)
    return location


def is_engine_or_url(value: object) -> TypeIs[EngineOrUrl]:
    library = sys.modules.get("sqlalchemy")
    return library is not None and isinstance(value, library.Engine | library.URL)


def database_location(url: EngineOrUrl) -> str:
    """The URL as text. For an Engine, that text is an `EngineLocation`, which carries it.

    `str(url)` stars the password, and whether it escapes the database depends on the release.
    """
    from urllib.parse import quote, urlencode

    import sqlalchemy

    if isinstance(url, sqlalchemy.Engine):
        return connections.EngineLocation(database_location(url.url), url)
    login = quote(url.username or "", safe="")
    if url.password is not None:
        login += ":" + quote(str(url.password), safe="")
    host = f"[{url.host}]" if ":" in (url.host or "") else quote(url.host or "", safe="")
    port = f":{url.port}" if url.port else ""
    database = "".join(quote(sign) if sign in "%?@" else sign for sign in url.database or "")
    query = f"?{urlencode(url.query, doseq=True)}" if url.query else ""
    return f"{url.drivername}://{login}{'@' * bool(login)}{host}{port}/{database}{query}"


def refuse_connection_object(value: object) -> None:
    """Explain why an open connection, a session or an asyncio engine will not do."""
    kinds = {kind.__name__ for kind in type(value).__mro__}
    if "AsyncEngine" in kinds:
        raise TypeError("an AsyncEngine cannot be used; pass a plain Engine or a URL")
    if "Session" in kinds or any(kind.lower().endswith("connection") for kind in kinds):
        raise TypeError(
            f"an open {type(value).__name__} cannot be used, since a run begins and ends its own"
            " transactions; pass a SQLAlchemy Engine or a URL"
        )
