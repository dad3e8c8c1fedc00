"""Turns batches into CSV text, a column at a time."""

import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mathprog_drivers.csv.numbers import PLAIN
from mathprog_drivers.csv.quoting import quoted
from mathprog_drivers.csv.scanning import Array
from mathprog_io.plugin import Coded

_ROWS_AT_ONCE = 20_000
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

    def rows(self, columns: Sequence[Any]) -> Iterator[str]:
        ends = [self.delimiter] * (len(columns) - 1) + [self.line_end]
        # A coded column's few values are formatted once, each with what follows it.
        sources = [
            (self._symbols(column.values, end), np.asarray(column.indices))
            if isinstance(column, Coded)
            else (None, np.asarray(column, float))
            for column, end in zip(columns, ends, strict=True)
        ]
        for start in range(0, len(sources[0][1]), _ROWS_AT_ONCE):
            parts = [(texts, array[start : start + _ROWS_AT_ONCE]) for texts, array in sources]
            pieces = [""] * (len(parts) * len(parts[0][1]))
            for place, (texts, part) in enumerate(parts):
                fields = self._numbers(part, ends[place]) if texts is None else texts[part].tolist()
                pieces[place :: len(parts)] = fields
            yield "".join(pieces)

    def _name(self, name: str) -> str:
        is_bare = not re.search(rf"""^[\s#]|["'\r\n{re.escape(self.delimiter)}]|\s$""", name)
        if name and is_bare and not PLAIN.fullmatch(name) and not _FORMULA.match(name):
            return name
        return self._text(name)

    def _text(self, text: str) -> str:
        return quoted("'" + text if self.guards_formulas and _FORMULA.match(text) else text)

    def _symbols(self, values: Sequence[str | float], end: str) -> Array:
        numeric = np.array([value for value in values if not isinstance(value, str)], float)
        numbers = iter(self._numbers(numeric, end))
        texts = [self._text(v) + end if isinstance(v, str) else next(numbers) for v in values]
        return np.fromiter(texts, object, len(texts))

    def _numbers(self, numbers: Array, end: str) -> list[str]:
        """Results repeat themselves (zeros above all), and formatting is the costly part."""
        bits = np.ascontiguousarray(numbers).view(np.int64)  # tells -0 from 0
        sample = np.sort(bits[:: 1 + len(bits) // 1000])
        if len(bits) < 1000 or np.count_nonzero(sample[1:] == sample[:-1]) < len(sample) // 20:
            return self._each_number(numbers, end)
        distinct, places = np.unique(bits, return_inverse=True)
        texts = self._each_number(distinct.view(float), end)
        fields: list[str] = np.fromiter(texts, object, len(texts))[places].tolist()
        return fields

    def _each_number(self, numbers: Array, end: str) -> list[str]:
        values = numbers.clip(-sys.float_info.max, sys.float_info.max).tolist()
        if self.exact:
            text = ("%r\0" * len(values) % tuple(values)).replace(".0\0", "\0")
        else:
            text = "%.15g\0" * len(values) % tuple(values)
            if large := (abs(numbers) >= _SHORT_WHOLE).nonzero()[0].tolist():
                fields = text.split("\0")
                for place in large:
                    fields[place] = _large(values[place])
                text = "\0".join(fields)
        text = text.replace("nan", "")
        if self.decimal == ",":
            text = text.replace(".", ",")
            if self.delimiter == ",":
                text = re.sub(r"[^\0]*,[^\0]*", r'"\g<0>"', text)
        return text.replace("\0", end + "\0").split("\0")[:-1]


def _large(number: float) -> str:
    """glpsol's 15 digits, unless a whole number would lose some by them."""
    short = f"{number:.15g}"
    if float(short) == number or not number.is_integer() or abs(number) == sys.float_info.max:
        return short
    return f"{number:.0f}" if abs(number) < _LONG_WHOLE else repr(number)
