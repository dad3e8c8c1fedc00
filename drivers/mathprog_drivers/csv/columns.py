"""What the fields of one column mean: numbers, symbols or no value."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mathprog_drivers.csv.numbers import PLAIN, Notation, Unreadable
from mathprog_drivers.csv.packed import (
    are_bare_texts,
    decoded_strings,
    distinct_strings,
    distinct_texts,
    plain_decimals,
    whole_numbers,
)
from mathprog_drivers.csv.quoting import unquoted
from mathprog_drivers.csv.scanning import Array, Block, Cells, chosen_lines
from mathprog_drivers.csv.settings import Settings
from mathprog_io.plugin import Coded, Table, TableError

Value = str | float | None

# Both search fields that are joined by NUL, which no field holds.
_NOT_BARE_TEXT = re.compile(r"""\0[\0\s"'+\-.,0-9]|\s\0""")
_NOT_PLAIN_NUMBER = re.compile(r"[^0-9.eE+\-\0]")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?", re.ASCII)
_LEADING_ZERO = re.compile(r"[+-]?0\d")
_USUAL_FOR_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"}
_SURELY_EXACT = 15  # digits


class ColumnReader:
    """Reads one column for `field`. `title` is the column's name as the header has it."""

    def __init__(
        self,
        table: Table,
        field: str,
        column: int,
        title: str,
        notation: Notation,
        settings: Settings,
    ) -> None:
        self._table = table
        self._field = field
        self._column = column
        self._notation = notation
        self._as_text = field in settings.text_fields
        self._missing = settings.missing
        self._missing_is_numeric = any(map(PLAIN.fullmatch, settings.missing))  # such as -999
        self._is_key = field in table.keys
        # Spaces around the name show that the file pads its fields, and glpsol cannot read it.
        self._padded = title != title.strip()
        self._remarks: dict[str, tuple[str, str]] = {}
        self._remarked: set[str] = set()

    def read(self, block: Block) -> "Array | Coded":
        cells = block.cells(self._column)
        if self._field in self._table.numeric:
            return self._numbers(block, cells.within_quotes())
        if not self._as_text and (whole := whole_numbers(cells)) is not None:
            return whole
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
        column = self._each(self._symbol, block, texts, indices)
        for kind, (text, remark) in self._remarks.items():
            if kind not in self._remarked:
                self._remarked.add(kind)
                self._table.unit.warn(f"{self._place(block, texts, indices, text)}: {remark}")
        return column

    def _numbers(self, block: Block, cells: Cells) -> "Array | Coded":
        mark = self._notation.plain_mark
        found = None if self._missing_is_numeric else plain_decimals(cells, mark)
        if found is None:
            return self._other_numbers(block, cells)
        numbers, others = found
        if others.any():
            rest = Cells(cells.text, cells.starts[others], cells.ends[others])
            column = self._other_numbers(
                block._replace(lines=chosen_lines(block.lines, others)), rest
            )
            if isinstance(column, Coded):
                if any(isinstance(value, str) for value in column.values):
                    indices = np.arange(len(numbers))
                    indices[others] = len(numbers) + column.indices
                    return Coded([*numbers.tolist(), *column.values], indices)
                column = np.array(column.values, float)[column.indices]
            numbers[others] = column
        return numbers

    def _other_numbers(self, block: Block, cells: Cells) -> "Array | Coded":
        texts, indices = distinct_texts(cells)
        if self._notation.plain_mark == "." and not self._missing_is_numeric:
            numbers = _plain_numbers(texts)
            if numbers is not None:
                return numbers.take(indices)
        return self._each(self._number, block, texts, indices)

    def _each(
        self, meaning: Callable[[str], Value], block: Block, texts: list[str], indices: Array
    ) -> Coded:
        values = []
        for text in texts:
            try:
                values.append(meaning(text))
            except Unreadable as fault:
                place, shown = self._place(block, texts, indices, text), unquoted(text) or text
                message = f"{place}: {shown.strip()!r} in field {self._field} {fault.problem}"
                raise TableError(message, None, fault.remedy) from None
        return Coded(values, indices)

    def _number(self, written: str) -> Value:
        """Text that is no number is passed on, for the core to accept (Infinity) or report."""
        inner = unquoted(written)
        text = written if inner is None else inner
        word = text.strip().casefold()
        if word in self._missing:
            return None
        if word in _USUAL_FOR_MISSING:
            remedy = f'If it means no value, add "missing={text.strip()}" after the file name.'
            raise Unreadable("is not a number", remedy)
        number = self._notation.number(text)
        return text if number is None or math.isinf(number) else number + 0.0

    def _symbol(self, written: str) -> Value:
        if (inner := unquoted(written)) is not None:
            return inner
        text = written.strip() if self._padded else written
        if not text.strip():
            return None
        number = None if self._as_text else self._symbol_number(text)
        if number is None or math.isinf(number):
            if self._is_key and text != text.strip():
                remark = f"key {text!r} in field {self._field} keeps its outer spaces"
                self._remarks.setdefault(
                    "spaces", (written, f"{remark}. Quote it if that is meant.")
                )
            return text
        if self._is_key and (loss := _loss(text, number)):
            remark = (
                f"key {text} in field {self._field} is read as the number {number:.17g}, and loses "
                f'{loss}. To keep it as text, quote it or add "text={self._field}".'
            )
            self._remarks.setdefault("loss", (written, remark))
        return number + 0.0

    def _symbol_number(self, text: str) -> float | None:
        if PLAIN.fullmatch(text):
            if "." in text and self._notation.plain_mark == ",":
                return None  # such as a section number
            return float(text)
        if _DECIMAL_COMMA.fullmatch(text) and self._notation.mark != ".":
            return self._notation.number(text)
        return None

    def _place(self, block: Block, texts: list[str], indices: Array, text: str) -> str:
        record = int((indices == texts.index(text)).argmax())
        return f"{self._table.location}, line {block.lines[record]}"


def _coded(strings: Any, indices: Array) -> Coded:
    """The core takes an array of byte strings as it is, with no Python string for each."""
    return Coded(strings, indices)


def _plain_numbers(texts: list[str]) -> "Array | None":
    """The numbers, if every field is one as glpsol writes them."""
    if _NOT_PLAIN_NUMBER.search("\0".join(texts)):
        return None
    try:
        numbers = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
    return numbers + 0.0 if np.isfinite(numbers).all() else None


def _loss(text: str, number: float) -> str:
    if _LEADING_ZERO.match(text):
        return "its leading zeros"
    if len(text) > _SURELY_EXACT and text.lstrip("+-").isdigit() and int(text) != number:
        return "digits"
    return ""
