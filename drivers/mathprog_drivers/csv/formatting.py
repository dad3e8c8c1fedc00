"""Turns batches into CSV text, a column at a time.

Each field is a byte string padded with zeros, which are dropped once the rows are put together.
"""

import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mathprog_drivers.csv.digits import fixed_point, in_range
from mathprog_drivers.csv.notation import PLAIN
from mathprog_drivers.csv.quoting import quoted
from mathprog_drivers.csv.scanning import Array
from mathprog_io.plugin import Coded, TableError

_ROWS_AT_ONCE = 8192
_MOST_BYTES = 1 << 25  # of one padded column
_FEW = 200  # numbers; below this, NumPy's overhead is more than it saves
_SHORT_WHOLE = 1e15  # below this, 15 digits hold a whole number
_LONG_WHOLE = 1e21
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


class Format(NamedTuple):
    delimiter: str
    decimal: str
    line_end: str
    exact: bool
    guards_formulas: bool

    def header(self, names: Sequence[str]) -> str:
        return self.delimiter.join(map(self._name, names)) + self.line_end

    def rows(self, columns: Sequence[Any]) -> Iterator[bytes]:
        """UTF-8 text, in whole rows."""
        step = _ROWS_AT_ONCE
        sources: list[tuple[Array | None, Array]] = []
        for column in columns:
            if not isinstance(column, Coded):
                sources.append((None, np.asarray(column, float)))
                continue
            texts = self._symbols(column.values)
            longest = max(map(len, texts), default=0) or 1
            step = min(step, 1 + _MOST_BYTES // longest)
            kind = bytes if longest * len(texts) <= _MOST_BYTES else object
            sources.append((np.array(texts, kind), np.asarray(column.indices)))
        for start in range(0, len(sources[0][1]), step):
            yield self._joined(
                [
                    self._numbers(array[start : start + step])
                    if table is None
                    else table.take(array[start : start + step]).astype(bytes, copy=False)
                    for table, array in sources
                ]
            )

    def _joined(self, fields: list[Array]) -> bytes:
        ends = [self.delimiter.encode()] * (len(fields) - 1) + [self.line_end.encode()]
        widths = [field.itemsize for field in fields]
        blank = b"".join(bytes(width) + end for width, end in zip(widths, ends, strict=True))
        rows = bytearray(blank) * len(fields[0])
        offset = 0
        for field, end in zip(fields, ends, strict=True):
            np.ndarray(len(field), field.dtype, rows, offset, (len(blank),))[:] = field
            offset += field.itemsize + len(end)
        return bytes(rows).translate(None, b"\0")

    def _name(self, name: str) -> str:
        is_bare = not re.search(rf"""^[\s#]|["'\r\n{re.escape(self.delimiter)}]|\s$""", name)
        if name and is_bare and (PLAIN.fullmatch(name) or not _FORMULA.match(name)):
            return name
        return self._text(name)

    def _text(self, text: str) -> str:
        if "\0" in text:
            raise TableError(f"a CSV file cannot hold the NUL character in {text[:80]!r}")
        return quoted("'" + text if self.guards_formulas and _FORMULA.match(text) else text)

    def _symbols(self, values: Sequence[str | float]) -> list[bytes]:
        numeric = np.array([value for value in values if not isinstance(value, str)], float)
        numbers = iter(self._numbers(numeric).tolist())
        return [self._text(v).encode() if isinstance(v, str) else next(numbers) for v in values]

    def _numbers(self, numbers: Array) -> Array:
        if len(numbers) < _FEW:
            return self._each_number(numbers)
        simple = in_range(numbers)
        if self.exact or self.decimal == self.delimiter:
            simple &= numbers == np.floor(numbers)
        digits = fixed_point(np.where(simple, numbers, 0.0), self.decimal)
        fields: Array = digits.view(f"S{digits.shape[1]}").ravel()
        if not simple.all():
            others = self._each_number(numbers[~simple])
            fields = fields.astype(f"S{max(fields.itemsize, others.itemsize)}")
            fields[~simple] = others
        return fields

    def _each_number(self, numbers: Array) -> Array:
        values = numbers.clip(-sys.float_info.max, sys.float_info.max).tolist()
        if self.exact:
            text = ("%r\n" * len(values) % tuple(values)).replace(".0\n", "\n")
        elif (abs(numbers) >= _SHORT_WHOLE).any():
            text = "".join(f"{_keeping_whole_digits(value)}\n" for value in values)
        else:
            text = "%.15g\n" * len(values) % tuple(values)
        text = text.replace("nan", "").replace(".", self.decimal)
        if self.decimal == self.delimiter:
            text = re.sub(r".*,.*", r'"\g<0>"', text)
        return np.array(text.encode().splitlines(), bytes)


def _keeping_whole_digits(number: float) -> str:
    """glpsol's 15 digits, unless a whole number would lose some by them."""
    short = f"{number:.15g}"
    if float(short) == number or not number.is_integer() or abs(number) == sys.float_info.max:
        return short
    return f"{number:.0f}" if abs(number) < _LONG_WHOLE else repr(number)
