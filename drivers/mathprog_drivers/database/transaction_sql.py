"""Reads a model's own BEGIN, COMMIT and SET TRANSACTION, since the run owns the transaction."""

import re
from typing import NamedTuple

from mathprog_drivers.database.dialects.base import SNAPSHOT
from mathprog_drivers.database.script import Statement

_FILLER = r"\b(?:WORK|TRAN|TRANSACTION|DEFERRED|NOT\s+DEFERRABLE|READ\s+WRITE)\b|,"
_ENDS = r"COMMIT\b|END(?:\s+(?:WORK|TRAN|TRANSACTION))?\Z|SET\s+(?:@@|SESSION\s+)?autocommit\b"
_BEGINS = (
    r"BEGIN(?=\s*\Z|\s+(?:WORK|TRAN|TRANSACTION|DEFERRED|IMMEDIATE|EXCLUSIVE|ISOLATION|READ"
    r"|(?:NOT\s+)?DEFERRABLE)\b)|START\s+TRANSACTION\b"
)
_SETS = r"SET\s+(?:(?:SESSION|LOCAL)\s+)?(?:CHARACTERISTICS\s+AS\s+)?TRANSACTION\b(?!\s+SNAPSHOT)"
_MODES = re.compile(
    r"ISOLATION\s+LEVEL\s+(?P<level>READ\s+\w+|REPEATABLE\s+READ|\w+)"
    r"|(?P<snapshot>WITH\s+CONSISTENT\s+SNAPSHOT)|(?P<read_only>READ\s+ONLY)|(?P<locks>IMMEDIATE)"
    rf"|{_FILLER}|(?P<other>\S+)"
)


class Request(NamedTuple):
    """What a statement asks of the transaction. `other` has the words that we cannot act on."""

    level: str | None = None
    read_only: bool = False
    locks: bool = False
    other: str = ""


def request_of(statement: Statement, *, may_set: bool) -> Request | None:
    """None if the statement is not about the transaction. `may_set` takes in SET TRANSACTION."""
    if statement.starts(_ENDS):
        return Request()
    found = statement.starts(f"{_BEGINS}|{_SETS}" if may_set else _BEGINS)
    if not found:
        return None
    modes = list(_MODES.finditer(statement.code[found.end() :].upper()))
    said = {name: [mode[name] for mode in modes if mode[name]] for name in _MODES.groupindex}
    level = " ".join(said["level"][0].split()) if said["level"] else None
    return Request(
        SNAPSHOT if said["snapshot"] else level,
        read_only=bool(said["read_only"]),
        locks=bool(said["locks"]) or "EXCLUSIVE" in said["other"],
        other=" ".join(said["other"]),
    )
