"""Marks for the libraries that write a parameter as `%s`, which disagree on a literal `%`.

PyMySQL, mysqlclient and psycopg want it doubled. pg8000 wants that only outside quotes and
comments. MySQL Connector and pymssql never halve it, and take even `'%s'` for a mark, so they get
named marks, which no text is likely to hold.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from mathprog_drivers.database.script import Lexicon, scan

NAMED_ONLY = ("mysqlconnector", "pymssql")
_NAME = "mathprog_io_"


def doubled_in_code(piece: str, lexicon: Lexicon) -> str:
    if "%" not in piece:
        return piece
    pairs = zip(piece, scan(piece, lexicon).code, strict=True)
    return "".join("%%" if sign == "%" else text for text, sign in pairs)


def with_named_marks(pieces: Sequence[str]) -> str:
    return pieces[0] + "".join(f"%({_NAME}{k})s{piece}" for k, piece in enumerate(pieces[1:]))


class NamingCursor:
    """A cursor that takes values in order, for SQL from `with_named_marks`."""

    def __init__(self, cursor: Any) -> None:
        self._cursor = cursor

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cursor, name)

    def execute(self, sql: str, values: Sequence[Any] = ()) -> None:
        self._cursor.execute(sql, _named(values)) if values else self._cursor.execute(sql)

    def executemany(self, sql: str, rows: Iterable[Sequence[Any]]) -> None:
        self._cursor.executemany(sql, list(map(_named, rows)))


def _named(values: Sequence[Any]) -> dict[str, Any]:
    return {f"{_NAME}{k}": value for k, value in enumerate(values)}
