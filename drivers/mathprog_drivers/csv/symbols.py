"""Decides whether a key or a symbolic value in a CSV file is a number or text.

As in glpsol, a bare field that spells a number is one: `2030`, `007`, `1e3`. It is text if

- it is in quotes: `"2030"`;
- it has spaces around it, unless the column's heading has too;
- it is no plain number: `2030-01`, `1 234`, `inf`, `1e999`, or `1.2` among decimal commas;
- or the option `text=` names its field.

The core's `text_keys.py` then makes such text a number under `numeric_text=number`, or where the
key's domain holds only the number. It also warns of doubtful keys.
"""

import math
import re
from typing import Any

from mathprog_drivers.csv.decimals import whole_numbers
from mathprog_drivers.csv.notation import PLAIN, Notation
from mathprog_drivers.csv.packed import (
    are_bare_texts,
    decoded_strings,
    distinct_strings,
    distinct_texts,
)
from mathprog_drivers.csv.quoting import unquoted
from mathprog_drivers.csv.scanning import Array, Block
from mathprog_io.plugin import Coded, Table, Unreadable

# It searches fields that are joined by NUL, which no field holds.
_NOT_BARE_TEXT = re.compile(r"""\0[\0\s"'+\-.,0-9]|\s\0""")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?", re.ASCII)
_LEADING_ZERO = re.compile(r"[+-]?0\d")
# In UTF-8: the first byte of the usual combining accents, and the characters of no width.
_TAKES_NO_ROOM = (b"\xcc", *map(str.encode, "\u200b\u2060\ufeff"))
_SURELY_EXACT = 15  # digits


class SymbolReader:
    """Reads one column for `field`. `title` is the column's name as the header has it.

    `is_doubtful` turns true at a field that the core should look at: one with outer spaces and no
    quotes to show that they are meant, or with a character that takes no room.
    """

    def __init__(
        self, table: Table, field: str, column: int, title: str, notation: Notation
    ) -> None:
        self.is_doubtful = False
        self._table = table
        self._field = field
        self._column = column
        self._notation = notation
        self._as_text = field in table.text_fields
        # Spaces around the name show that the file pads its fields, and glpsol cannot read it.
        self._padded = title != title.strip()
        self._watches_losses = field in table.keys

    def read(self, block: Block) -> "Array | Coded":
        cells = block.cells(self._column)
        if not self._as_text and (whole := whole_numbers(cells)) is not None:
            return whole
        if not block.text.isascii() and any(map(block.text.__contains__, _TAKES_NO_ROOM)):
            self.is_doubtful = True
        if (inner := cells.within_quotes()) is not cells:
            if not (found := distinct_strings(inner)):
                texts, indices = distinct_texts(inner)
                if '"' not in "".join(texts):
                    return Coded(texts, indices)
            elif b'"' not in found[0].tobytes():
                return _coded(*found)
        if (found := distinct_strings(cells)) and are_bare_texts(found[0]):
            return _coded(*found)
        texts, indices = (decoded_strings(found[0]), found[1]) if found else distinct_texts(cells)
        if not found and not _NOT_BARE_TEXT.search("\0".join(["", *texts, ""])):
            return Coded(texts, indices)
        values = list(map(self._symbol, texts))
        if self._watches_losses:
            self._warn_of_loss(block, texts, values, indices)
        return Coded(values, indices)

    def _symbol(self, written: str) -> str | float | Unreadable | None:
        if (inner := unquoted(written)) is not None:
            return inner
        text = written.strip() if self._padded else written
        if not text.strip():
            return None
        self.is_doubtful |= text != text.strip()
        if self._as_text:
            return text
        if PLAIN.fullmatch(text):
            is_section_number = "." in text and self._notation.plain_mark == ","
            return text if is_section_number or math.isinf(number := float(text)) else number + 0.0
        if _DECIMAL_COMMA.fullmatch(text) and self._notation.mark != ".":
            return self._notation.value(text)
        return text

    def _warn_of_loss(
        self, block: Block, texts: list[str], values: list[Any], indices: Array
    ) -> None:
        for place, (written, number) in enumerate(zip(texts, values, strict=True)):
            if isinstance(number, float) and (loss := _loss(text := written.strip(), number)):
                line, table = block.lines[int((indices == place).argmax())], self._table
                table.unit.warn(
                    f"{table.location}, line {line}: key {text} in field {self._field} is read as "
                    f"the number {number:.17g}, and loses {loss}. To keep it as text, quote it or "
                    f"{table.how_to_set(f'text={self._field}')}."
                )
                self._watches_losses = False
                return


def _coded(strings: Any, indices: Array) -> Coded:
    """The core takes an array of byte strings as it is, with no Python string for each."""
    return Coded(strings, indices)


def _loss(text: str, number: float) -> str:
    if _LEADING_ZERO.match(text):
        return "its leading zeros"
    if len(text) > _SURELY_EXACT and text.lstrip("+-").isdigit() and int(text) != number:
        return "digits"
    return ""
