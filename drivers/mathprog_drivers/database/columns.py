"""A table's columns, and what their declared types can hold."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple


class Kind(Enum):
    TEXT = auto()
    INTEGER = auto()
    DECIMAL = auto()
    SINGLE = auto()
    DOUBLE = auto()
    NUMBER = auto()  # SQLite's: an integer of 64 bits if it is one, or else a double.
    FLAG = auto()  # PostgreSQL's BOOLEAN and BIT, which take 1 only as text.
    DATE = auto()
    OTHER = auto()


NUMERIC = (Kind.INTEGER, Kind.DECIMAL, Kind.SINGLE, Kind.DOUBLE, Kind.NUMBER)


class Column(NamedTuple):
    """A table's column. `declared` is its type in the database's own words.

    `length` limits the characters of text, and `scale` the decimals of a number. The database
    alone gives values to a column that `is_generated`, and `*` leaves out one that `is_invisible`.
    One that `is_required` is NOT NULL, and has no default.
    """

    name: str
    declared: str
    kind: Kind
    length: int | None = None
    scale: int | None = None
    is_generated: bool = False
    is_invisible: bool = False
    is_required: bool = False


class ExistingTable(NamedTuple):
    """A table that exists. `sql` is its name, quoted."""

    sql: str
    columns: Sequence[Column]

    @property
    def visible(self) -> list[Column]:
        return [column for column in self.columns if not column.is_invisible]

    @property
    def hint(self) -> str:
        return f"Its columns are: {', '.join(column.name for column in self.visible)}."

    def column(self, field: str) -> Column | None:
        """The column of that name, or else the only one that differs just in case and spaces."""
        exact = [column for column in self.columns if column.name == field]
        folded = field.strip().casefold()
        found = exact or [c for c in self.columns if c.name.strip().casefold() == folded]
        return found[0] if len(found) == 1 else None


_KINDS = (
    (r"(?:n?(?:var)?char|character|(?:tiny|medium|long|ci|n)?text|enum|clob)\d?\b", Kind.TEXT),
    (r"(?:u?(?:tiny|small|medium|big|huge)?int|u?integer|year)\b", Kind.INTEGER),
    (r"(?:decimal|numeric|number)\b", Kind.DECIMAL),
    (r"(?:real|float)\b", Kind.SINGLE),
    (r"double\b", Kind.DOUBLE),
    (r"boolean\b", Kind.FLAG),
    (r"bit\b", Kind.INTEGER),
    (r"date\b", Kind.DATE),
)


def declared_column(name: str, declared: str) -> Column:
    """A column from its type as a server's catalogue spells it, such as `numeric(10,2)`."""
    kind = next((kind for word, kind in _KINDS if re.match(word, declared.lower())), Kind.OTHER)
    size = re.search(r"\((\d+)(?:, ?(-?\d+))?\)", declared)
    length = int(size[1]) if size and kind is Kind.TEXT else None
    scale = int(size[2]) if size and size[2] else 0 if size and kind is Kind.DECIMAL else None
    return Column(name, declared, kind, length, scale)
