"""Bound values: with the option `bind=year`, `:year` in the SQL is the model's parameter."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from mathprog_drivers.database.script import NAMED_MARK, Script, Statement
from mathprog_io.plugin import Batch, Coded, Table, TableError

_EXACT_BELOW = 2.0**53
_LARGEST_INTEGER = 2.0**63
# A colon also begins the end of a slice, a struct's value, and a trigger's :new.column.
_SURELY_A_MARK = rf'(?<![\["\]]){NAMED_MARK}(?![.\]])'


def bind(script: Script, table: Table) -> Script:
    """The script with the table's bound values, each of which must have a mark and no other."""
    if not table.parameters:
        return script
    statements = [*script.first, script.last]
    marked = {name for each in statements for name in re.findall(NAMED_MARK, each.code)}
    for statement in statements:
        for name in re.findall(_SURELY_A_MARK, statement.code):
            if name not in table.parameters and statement.verb != "CREATE":
                raise TableError(
                    f"the SQL has :{name}, which option bind does not name",
                    None,
                    f"It names: {', '.join(table.parameters)}.",
                )
    for name in table.parameters:
        if name not in marked:
            is_quoted = any(f":{name}" in statement.text for statement in statements)
            raise TableError(
                f"option bind names {name}, but the SQL has no :{name}",
                None,
                "In quotes or in a comment it is only text. Text is bound without quotes."
                if is_quoted
                else "",
            )
    values = {name: _sent(table, name, value) for name, value in table.parameters.items()}
    *first, last = (statement._replace(values=values) for statement in statements)
    return script._replace(first=first, last=last)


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
    text, code = template.text, template.code
    for mark in reversed(marks):
        text, code = (f"{each[: mark.start()]}?{each[mark.end() :]}" for each in (text, code))
    own = iter(table.fields)
    fields = [mark[0] if mark[1] else next(own) for mark in marks]
    widened = _with_constants(batches, fields, [mark[1] for mark in marks], table.parameters)
    return replace(table, fields=fields), script._replace(last=Statement(text, code)), widened


def _with_constants(
    batches: Iterable[Batch],
    fields: list[str],
    names: list[str | None],
    values: Mapping[str, str | float],
) -> Iterator[Batch]:
    for batch in batches:
        own, zeros = iter(batch.columns), np.zeros(len(batch.columns[0]), np.intp)
        yield Batch(fields, [Coded([values[n]], zeros) if n else next(own) for n in names])


def _sent(table: Table, name: str, value: str | float) -> str | float:
    """A whole number goes as an integer, which compares exactly and may follow LIMIT."""
    if isinstance(value, str) or value % 1 or abs(value) >= _LARGEST_INTEGER:
        return value
    if abs(value) >= _EXACT_BELOW:
        table.unit.warn(
            f"table {table.name}: {name} is bound as {int(value)}, and a number that long may have"
            " been rounded. For an identifier, make the parameter symbolic and its value text."
        )
    return int(value)
