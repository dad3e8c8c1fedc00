"""What a table OUT's arguments say: the table or template to write to, and its columns."""

import re

from mathprog_drivers.database.columns import Column, ExistingTable
from mathprog_drivers.database.creating import indexed_places
from mathprog_drivers.database.leading_sql import sql_hint
from mathprog_drivers.database.script import Script, Statement, changed_table, table_name
from mathprog_drivers.database.template import Template, parse_template
from mathprog_io.plugin import Table, TableError


class Output:
    """A table OUT whose arguments have been checked. `place` names its table in messages.

    `name` has the parts of the table's name, unless it is hidden in a `template`.
    """

    def __init__(self, table: Table, script: Script, place: str) -> None:
        self.table = table
        self.script = script
        self.place = place
        self.template = self._checked_template() if "?" in script.last.code else None
        self.name = self.template.table if self.template else self._checked_name()
        self.is_key = [field in table.keys for field in table.fields]
        indexed_places(table)

    def columns(self, target: ExistingTable) -> list[Column]:
        """The column for each field."""
        columns: dict[Column, str] = {}
        for field in self.table.fields:
            column = target.column(field)
            if column is None:
                names = ", ".join(column.name for column in target.visible)
                raise TableError(f"there is no column {field}", None, f"Its columns are: {names}.")
            if column in columns:
                raise TableError(
                    f"fields {columns[column]} and {field} both go to column {column.name}",
                    None,
                    "Give each field its own name with ~.",
                )
            columns[column] = field
        return list(columns)

    def warn(self, message: str) -> None:
        self.table.unit.warn(f"{self.place}: {message}")

    def _checked_template(self) -> Template:
        template, mode = parse_template(self.script.last), self.table.mode
        marks, fields = len(template.slots), len(self.table.fields)
        if marks != fields:
            raise TableError(
                f"the number of ? marks in the template is {marks}, but that of fields is {fields}",
                None,
                "Each ? takes the next field. One in quotes or in a comment is only text.",
            )
        if mode == "merge" or (mode == "replace" and not template.inserts):
            needs = "a table name" + (" or an INSERT" if mode == "replace" else "")
            raise TableError(f"mode={mode} needs {needs}, not this template")
        return template

    def _checked_name(self) -> list[str]:
        last = self.script.last
        if name := table_name(last):
            return name
        if last.is_command or last.is_query or re.search(r"[()'\"`;=]", last.text):
            raise TableError(
                "the last statement of a table OUT must be a table name, or have ? marks",
                None,
                sql_hint(last),
            )
        return [last.text]


def written_table(statement: Statement) -> str | None:
    """The table that a table OUT's last statement writes to, for messages."""
    if "?" not in statement.code:
        return None if statement.is_command or statement.is_query else statement.text
    return ".".join(changed_table(statement) or ()) or None
