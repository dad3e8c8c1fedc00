"""Cell references such as B3 and 'My sheet'!$A$1:$C$9. Rows and columns count from 1."""

import re
from typing import NamedTuple

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384

_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9]\d{0,6})?"
_RANGE = re.compile(f"{_CORNER}(?::{_CORNER})?", re.IGNORECASE)


class Area(NamedTuple):
    top: int = 1
    left: int = 1
    bottom: int = MAX_ROWS
    right: int = MAX_COLUMNS

    def holds(self, row: int, column: int) -> bool:
        return self.top <= row <= self.bottom and self.left <= column <= self.right

    def reference(self, anchor: str = "") -> str:
        """As in A1:C9, or with the anchor "$" $A$1:$C$9."""
        corners = (self.top, self.left), (self.bottom, self.right)
        return ":".join(f"{anchor}{letters(column)}{anchor}{row}" for row, column in corners)


def letters(column: int) -> str:
    higher, last = divmod(column - 1, 26)
    return (letters(higher) if higher else "") + chr(ord("A") + last)


def column_number(name: str) -> int:
    return 26 * column_number(name[:-1]) + ord(name[-1].upper()) - ord("A") + 1 if name else 0


def parse_area(text: str) -> Area | None:
    """The area of a cell, a range, or whole columns or rows; None for anything else."""
    match = _RANGE.fullmatch(text)
    if not match:
        return None
    left, top, right, bottom = match.groups()
    if ":" not in text and left and top:
        right, bottom = left, top
    if not (left or top) or (bool(left), bool(top)) != (bool(right), bool(bottom)):
        return None
    rows = sorted((int(top), int(bottom))) if top else (1, MAX_ROWS)
    columns = sorted(map(column_number, (left, right))) if left else (1, MAX_COLUMNS)
    if rows[1] > MAX_ROWS or columns[1] > MAX_COLUMNS:
        return None
    return Area(rows[0], columns[0], rows[1], columns[1])


def split_sheet(reference: str) -> tuple[str, str]:
    """The sheet, unquoted, and what follows its "!"."""
    sheet, _, rest = reference.rpartition("!")
    if len(sheet) > 1 and sheet[0] == sheet[-1] == "'":
        sheet = sheet[1:-1].replace("''", "'")
    return sheet, rest
