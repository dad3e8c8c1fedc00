"""What the fields of one column mean: numbers, symbols or no value."""

import math
import re
from collections.abc import Callable

import numpy as np

from mathprog_drivers.csv.numbers import PLAIN, AmbiguousNumber, Notation
from mathprog_drivers.csv.packed import distinct_texts, plain_decimals
from mathprog_drivers.csv.quoting import unquoted
from mathprog_drivers.csv.scanning import Array, Block, Cells
from mathprog_io.plugin import Coded, Table, TableError

Value = str | float | None

# Both search fields that are joined by NUL, which no field holds.
_NOT_BARE_TEXT = re.compile(r"""\0[\0 \t"'+\-.,0-9]|[ \t]\0""")
_NOT_PLAIN_NUMBER = re.compile(r"[^0-9.eE+\-\0]")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?", re.ASCII)
_LEADING_ZERO = re.compile(r"[+-]?0\d")
_SURELY_EXACT = 15  # digits


class ColumnReader:
    """Reads one column for `field`. `title` is the column's name as the header has it."""

    def __init__(
        self, table: Table, field: str, column: int, title: str, notation: Notation, as_text: bool
    ) -> None:
        self._table = table
        self._field = field
        self._column = column
        self._notation = notation
        self._as_text = as_text
        self._is_key = field in table.keys
        # Spaces around the name show that the file pads its fields, and glpsol cannot read it.
        self._padded = title != title.strip()
        self._remarks: dict[str, tuple[str, str]] = {}
        self._remarked: set[str] = set()

    def read(self, block: Block) -> "Array | Coded":
        cells = block.cells(self._column)
        if self._field in self._table.numeric:
            return self._numbers(block, cells)
        texts, indices = distinct_texts(cells)
        if not _NOT_BARE_TEXT.search("\0".join(["", *texts, ""])):
            return Coded(texts, indices)
        column = self._each(self._symbol, block, texts, indices)
        for kind, (text, remark) in self._remarks.items():
            if kind not in self._remarked:
                self._remarked.add(kind)
                self._table.unit.warn(f"{self._place(block, texts, indices, text)}: {remark}")
        return column

    def _numbers(self, block: Block, cells: Cells) -> "Array | Coded":
        mark = self._notation.plain_mark
        if found := plain_decimals(cells, mark):
            numbers, others = found
            if not others.any():
                return numbers
            texts, indices = distinct_texts(
                Cells(cells.text, cells.starts[others], cells.ends[others])
            )
            if mark == "." and (rest := _plain_numbers(texts)) is not None:
                numbers[others] = rest[indices]
                return numbers
        texts, indices = distinct_texts(cells)
        if mark == "." and (whole := _plain_numbers(texts)) is not None:
            return whole[indices]
        return self._each(self._number, block, texts, indices)

    def _each(
        self, meaning: Callable[[str], Value], block: Block, texts: list[str], indices: Array
    ) -> Coded:
        values = []
        for text in texts:
            try:
                values.append(meaning(text))
            except AmbiguousNumber as doubt:
                raise TableError(
                    f"{self._place(block, texts, indices, text)}: {doubt.text.strip()} in field "
                    f"{self._field} is ambiguous: it is {doubt.with_point:.15g} with a decimal "
                    f"point and {doubt.with_comma:.15g} with a decimal comma",
                    None,
                    'Add "decimal=point" or "decimal=comma" after the file name.',
                ) from None
        return Coded(values, indices)

    def _number(self, written: str) -> Value:
        """Text that is no number is passed on, for the core to accept (Infinity) or report."""
        inner = unquoted(written)
        text = written if inner is None else inner
        number = self._notation.number(text)
        if number is None and self._notation.plain_mark == "," and PLAIN.fullmatch(text.strip()):
            return f"{text} (with decimal=comma)"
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
