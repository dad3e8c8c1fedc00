"""Understands as much of a `?` template as it takes to batch it, and to check what it stores."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mathprog_drivers.database.script import NAME, NAME_PART, Statement, changed_table, unquoted

_INSERT = (
    rf"(?P<verb>(?:INSERT|REPLACE)\s+(?:(?:OR\s+\w+|IGNORE)\s+)?)(?:INTO\s+)?{NAME}\s*"
    r"(?:\((?P<columns>[^()?]*)\))?\s*VALUES?\s*(?=\()"
)
_CHANGE = rf"(?:UPDATE|DELETE\s+FROM)\s+{NAME}\s+(?:SET|WHERE)\b"
_COMPARED = (
    rf"(?is)(?:\b(?:SET|WHERE|AND|OR)\s|,)\s*({NAME_PART})\s*=\s*\?"
    r"(?=\s*(?:,|\Z|(?:WHERE|AND|OR)\b))"
)


class Slot(NamedTuple):
    """The column, by name or position, that a lone `?` is stored in or compared with."""

    column: str | int
    stored: bool = True


class Insertion(NamedTuple):
    """A statement that takes many rows: `head`, then `row` for each, then `tail`.

    `row` is the text around the marks. With `plain`, it has only marks, and COPY does the same.
    """

    head: str
    row: list[str]
    tail: str
    plain: bool


class Template(NamedTuple):
    """An SQL statement with a `?` for each field.

    `pieces` is the text around the marks, and `slots` has an entry for each mark.
    """

    pieces: list[str]
    slots: list[Slot | None]
    table: list[str] | None = None
    inserts: bool = False
    insertion: Insertion | None = None


def parse_template(statement: Statement) -> Template:
    pieces = statement.around_marks()
    marks = [mark.start() for mark in re.finditer(r"\?", statement.code)]
    slots: dict[int, Slot] = {}
    insertion = None
    if found := statement.starts(_INSERT):
        slots, insertion = _values(statement, found)
    elif statement.starts(_CHANGE):
        where = re.search(r"(?i)\bWHERE\b|\Z", statement.code)
        for compared in re.finditer(_COMPARED, statement.code):
            name = unquoted(statement.text[compared.start(1) : compared.end(1)])
            slots[compared.end() - 1] = Slot(name, where is None or compared.end() <= where.start())
    inserts = statement.verb in ("INSERT", "REPLACE")
    return Template(
        pieces, list(map(slots.get, marks)), changed_table(statement), inserts, insertion
    )


def insert_template(table: str, columns: Sequence[str]) -> Template:
    """A plain INSERT of a value for each column. The names are quoted already."""
    head = f"INSERT INTO {table} ({', '.join(columns)}) VALUES "
    row = ["(", *[", "] * (len(columns) - 1), ")"]
    pieces = [head + row[0], *row[1:]]
    return Template(pieces, [None] * len(columns), insertion=Insertion(head, row, "", plain=True))


def _values(statement: Statement, head: re.Match[str]) -> tuple[dict[int, Slot], Insertion | None]:
    """The slots in an INSERT's first row, by the position of their marks."""
    items = _items(statement.code, head.end())
    if not items:
        return {}, None
    columns: list[str | int] = list(range(len(items)))
    if head["columns"]:
        names = _items(statement.code, head.start("columns") - 1)
        columns = [unquoted(statement.part(*span).trimmed().text) for span in names]
    slots = {
        statement.code.index("?", start): Slot(column)
        for (start, end), column in zip(items, columns, strict=False)
        if statement.code[start:end].strip() == "?"
    }
    end = items[-1][1] + 1
    row, tail = statement.part(head.end(), end), statement.part(end)
    # A row that reads a table must see the rows before it.
    takes_many = not tail.code or tail.starts(r"ON\s+DUPLICATE\s+KEY\s[^?]*\Z")
    if not takes_many or row.has(r"\bSELECT\b"):
        return slots, None
    plain = len(slots) == len(items) and not tail.code and head["verb"].strip().upper() == "INSERT"
    return slots, Insertion(statement.text[: head.end()], row.around_marks(), tail.text, plain)


def _items(code: str, opening: int) -> list[tuple[int, int]]:
    """The spans between the commas of the list that opens there; none if it is never closed."""
    items, start, depth = [], opening + 1, 0
    for sign in re.compile(r"[(),]").finditer(code, opening):
        depth += {"(": 1, ")": -1, ",": 0}[sign[0]]
        if depth == 0 or (depth == 1 and sign[0] == ","):
            items.append((start, sign.start()))
            start = sign.end()
        if depth == 0:
            return items
    return []
