"""The marks in a model's SQL: `?` for a template's fields, and `:year` for option `bind=year`.

A template is understood as far as it takes to batch it, and to check what it stores.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mathprog_drivers.database import rows
from mathprog_drivers.database.script import (
    MARK,
    NAME,
    NAME_PART,
    NAMED_MARK,
    Script,
    Statement,
    unquoted,
)
from mathprog_drivers.files import is_long_key
from mathprog_io.plugin import Batch, Coded, Table, TableError

_INSERT = (
    rf"(?P<verb>(?:INSERT|REPLACE)\s+(?:(?:OR\s+\w+|IGNORE)\s+)?)(?:INTO\s+)?{NAME}\s*"
    r"(?:\((?P<columns>[^()?]*)\))?\s*VALUES?\s*(?=\()"
)
_CHANGE = rf"(?:UPDATE|DELETE\s+FROM)\s+{NAME}\s+(?:(?:AS\s+)?\w+\s+)??(?:SET|WHERE)\b"
_UPSERT = r"\A\s*(?:REPLACE|MERGE|INSERT\s+OR\s+REPLACE)\b|\bON\s+(?:CONFLICT|DUPLICATE)\b"
_UPDATE = r"(?is)\s*UPDATE\s+(?:(?:LOW_PRIORITY|IGNORE)\s+)*(.*?)(\bSET\b.*?)(?=\bWHERE\b|\Z)"
_TESTS = r"(?:(?<![<>!])=|\bIN\s*\([^()]*)[\s(]*\Z"
_COMPARED = (
    rf"(?is)(?:\b(?:SET|WHERE|AND|OR)\b[\s(]*|,\s*)({NAME_PART}\.)?({NAME_PART})\s*"
    r"(?:=\s*\?(?=\s*(?:[,)]|\Z|(?:WHERE|AND|OR|LIMIT|RETURNING)\b))|\bIN\s*\([\s,?]+\))"
)
_BARE_COLUMN = rf"(?:\b(?:SET|WHERE|AND|OR|ON)\b[\s(]*{NAME}\s*=|\bVALUES?\s*\([^()]*)\s*\Z"
# A colon also begins the end of a slice, a struct's value, and a trigger's :new.column.
_SURELY_A_MARK = rf'(?<![\["\]]){NAMED_MARK}(?![.\]])'


class Slot(NamedTuple):
    """The column, by name or position, that a lone `?` is stored in or compared with."""

    column: str | int
    stored: bool = True


class Insertion(NamedTuple):
    """A statement that takes many rows: `head`, then `row` for each, then `tail`.

    With `plain`, the row has only marks, and COPY does the same.
    """

    head: str
    row: str
    tail: str
    plain: bool


class Template(NamedTuple):
    """An SQL statement with a `?` for each field.

    `sql` has a `MARK` for each, and `slots` an entry. `keys` are the places of the marks that may
    say which rows to change. `listed` are the columns that a plain INSERT names.
    """

    sql: str
    slots: list[Slot | None]
    insertion: Insertion | None = None
    keys: Collection[int] = ()
    listed: Sequence[str] = ()


def parse_template(statement: Statement) -> Template:
    marks = [mark.start() for mark in re.finditer(r"\?", statement.code)]
    slots: dict[int, Slot] = {}
    insertion, listed = None, []
    if found := statement.starts(_INSERT):
        slots, insertion = _values(statement, found)
        if not statement.has(rf"{_UPSERT}|\bIGNORE\b"):
            listed = _listed_columns(statement, found)
    elif statement.starts(_CHANGE):
        where = re.search(r"(?i)\bWHERE\b|\Z", statement.code)
        outermost = _outermost(statement.code)
        has_others = statement.has(r"\b(?:SET|WHERE)\b.*\bFROM\b")
        for compared in re.finditer(_COMPARED, statement.code):
            if has_others and (compared[1] or outermost[compared.start(2)] == " "):
                continue  # It may be another table's column.
            name = unquoted(statement.part(*compared.span(2)).text)
            slot = Slot(name, where is None or compared.end() <= where.start())
            slots |= {at: slot for at in marks if at in range(*compared.span())}
    keys = {marks.index(found.start()) for found in _keys(statement, r"\?")}
    return Template(statement.marked, list(map(slots.get, marks)), insertion, keys, listed)


def matching_query(update: Statement) -> tuple[str, list[int]]:
    """A query for the rows that an UPDATE matches, and the places of the marks that it keeps."""
    found = re.match(_UPDATE, _outermost(update.code))
    assert found
    query = f"SELECT 1 FROM {update.part(*found.span(1)).marked}{update.part(found.end()).marked}"
    marks = enumerate(re.finditer(r"\?", update.code))
    assignments = range(*found.span(2))
    return query, [k for k, mark in marks if mark.start() not in assignments]


def _outermost(code: str) -> str:
    """With spaces for all that is in parentheses."""
    count = 1
    while count:
        code, count = re.subn(r"\([^()]*\)", lambda found: " " * len(found[0]), code)
    return code


def _keys(statement: Statement, mark: str) -> list[re.Match[str]]:
    """The marks that a condition tests for equality. In an upsert, any may be a key."""
    marks = list(re.finditer(mark, statement.code))
    if statement.has(_UPSERT):
        return marks
    condition = re.search(r"(?i)\b(?:WHERE|ON)\b|\Z", statement.code)
    start = condition.end() if condition else 0
    return [
        found
        for found in marks
        if found.start() >= start
        if statement.part(start, found.start()).has(_TESTS)
        or statement.part(found.end()).starts("=")
    ]


def insert_template(table: str, columns: Sequence[str]) -> Template:
    """A plain INSERT of a value for each column. The names are quoted already."""
    head = f"INSERT INTO {table} ({', '.join(columns)}) VALUES "
    row = f"({', '.join(MARK * len(columns))})"
    return Template(head + row, [None] * len(columns), Insertion(head, row, "", True))


def _values(statement: Statement, head: re.Match[str]) -> tuple[dict[int, Slot], Insertion | None]:
    """The slots in an INSERT's first row, by the position of their marks."""
    items = _items(statement.code, head.end())
    if not items:
        return {}, None
    columns: Sequence[str | int] = _listed_columns(statement, head) or range(len(items))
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
    return slots, Insertion(statement.text[: head.end()], row.marked, tail.text, plain)


def _listed_columns(statement: Statement, head: re.Match[str]) -> list[str]:
    spans = _items(statement.code, head.start("columns") - 1) if head["columns"] else []
    return [unquoted(statement.part(*span).trimmed().text) for span in spans]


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


def bind(script: Script, table: Table) -> Script:
    """The script with the table's bound values, each of which must have a mark and no other."""
    if not table.parameters:
        return script
    statements = [*script.first, script.last]
    marked = {name for each in statements for name in re.findall(NAMED_MARK, each.code)}
    for statement in statements:
        for name in re.findall(_SURELY_A_MARK, statement.code):
            if name not in table.parameters and statement.verb != "CREATE":
                hint = f"It names: {', '.join(table.parameters)}."
                message = f"the SQL has :{name}, which option bind does not name"
                raise TableError(message, None, hint)
    for name in table.parameters:
        if name not in marked:
            is_quoted = any(f":{name}" in statement.text for statement in statements)
            hint = "In quotes or in a comment it is only text. Text is bound without quotes."
            problem = f"option bind names {name}, but the SQL has no :{name}"
            raise TableError(problem, None, hint if is_quoted else "")
    for statement in statements:
        if statement.may_write and "?" not in statement.code:  # A template is checked later.
            for mark in _keys(statement, NAMED_MARK):
                name, key = mark[1], table.parameters.get(mark[1], "")
                if not isinstance(key, str) and rows.EXACT_BELOW <= abs(key) <= rows.LARGEST_ID:
                    problem = f"{name} is a key so long that it may have been rounded to {int(key)}"
                    hint = "Make the parameter symbolic, and its value text."
                    raise TableError(problem, None, hint)
    values = {name: _sent(table, name, value) for name, value in table.parameters.items()}
    *first, last = (statement._replace(values=values) for statement in statements)
    return script._replace(first=first, last=last)


def warn_of_long_keys(script: Script, table: Table) -> None:
    """For a database that compares such a bound key exactly with a bare column alone."""
    for statement in (*script.first, script.last):
        for mark in _keys(statement, NAMED_MARK):
            is_plain = statement.part(0, mark.start()).has(_BARE_COLUMN)
            if is_long_key(str(table.parameters.get(mark[1]))) and not is_plain:
                table.unit.warn(f"table {table.name}: {mark[0]} {rows.MAY_MATCH_NEIGHBOURS}")


def as_fields(
    table: Table, script: Script, batches: Iterable[Batch] = ()
) -> tuple[Table, Script, Iterable[Batch]]:
    """Make each bound value in a template one more field, the same in every row.

    `INSERT INTO t VALUES (:year, ?)` becomes `INSERT INTO t VALUES (?, ?)`, so that the value is
    checked against its column, and the rows still go in bulk.
    """
    template = script.last
    marks = [
        mark
        for mark in re.finditer(rf"\?|{NAMED_MARK}", template.code)
        if mark[1] is None or mark[1] in template.values
    ]
    if template.code.count("?") != len(table.fields) or len(marks) == len(table.fields):
        return table, script, batches
    own = iter(table.fields)
    fields = [mark[0] if mark[1] else next(own) for mark in marks]

    def widened(batch: Batch) -> Batch:
        given, zeros = iter(batch.columns), np.zeros(len(batch.columns[0]), np.intp)
        columns = [Coded([table.parameters[m[1]]], zeros) if m[1] else next(given) for m in marks]
        return Batch(fields, columns)

    script = script._replace(last=template.replaced(marks, "?"))
    return replace(table, fields=fields), script, map(widened, batches)


def _sent(table: Table, name: str, value: str | float) -> str | float:
    """A whole number goes as an integer, which compares exactly and may follow LIMIT."""
    if isinstance(value, str) or value % 1 or abs(value) >= rows.LARGEST_INTEGER:
        return value
    if abs(value) >= rows.EXACT_BELOW:
        table.unit.warn(
            f"table {table.name}: {name} is bound as {int(value)}, and a number that long may have"
            " been rounded. For an identifier, make the parameter symbolic and its value text."
        )
    return int(value)
