"""Where data lives: tells a path from a database's address, and turns either into text."""

import os
import re
from typing import TypeAlias, TypeGuard

from mathprog_core.errors import TableError
from mathprog_core.redaction import redact_connection
from mathprog_io._engines import (
    EngineOrUrl,
    database_location,
    is_engine_or_url,
    refuse_connection_object,
)

FilePath: TypeAlias = str | os.PathLike[str]
Location: TypeAlias = "FilePath | EngineOrUrl"

DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3")

_LIKE_AN_ADDRESS = (
    r"(?i)://|\A..[^@:]*:[^@]*@|\A[^/\\]*\b(?:pwd|password|host|server|dbname)\s*="
    r"|\A(?:sqlite|duckdb|postgres|mysql|mariadb)[\w+]*:"  # a Path drops a URL's double slash
)


def is_connection(location: str) -> bool:
    """Whether this is a database's URL or connection string, and not a path."""
    if "://" not in location and "=" not in location:
        return False
    # A scheme has two letters or more: C://data is a path.
    pattern = r"(?i)\s*[a-z][\w+.-]+://|(?:.*;)?\s*(?:dsn|filedsn|driver|database)\s*="
    return re.match(pattern, location) is not None


def is_workbook(location: str) -> bool:
    return location.lower().endswith((".xlsx", ".xlsm"))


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
    if _is_mistyped_address(location):
        hint = "Write a database as postgresql://user@host/database, or as DSN=name."
        raise TableError("that address is no file, folder or URL", None, hint)
    return os.path.expanduser(location)


def _is_mistyped_address(location: str) -> bool:
    if not (":" in location or "=" in location) or re.match(r"[A-Za-z]:[/\\][^:]*\Z", location):
        return False
    if not re.search(_LIKE_AN_ADDRESS, location):
        return False
    return not (is_connection(location) or os.path.exists(location))


def output_path(path: FilePath) -> str:
    """As `location_of`, where only a file or folder will do."""
    location = location_of(path)
    if is_connection(location):
        hint = "To store results in a database, give it to --save-solution."
        raise TableError(f"{redact_connection(location)} is no file or folder", None, hint)
    return location
