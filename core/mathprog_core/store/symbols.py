"""Symbols (numbers and strings) as int32 codes, and how a symbol is written.

A whole number below 2^30 in size is its own code, so ranges and arithmetic on subscripts need
no lookup. Every other symbol is interned, with a code from 2^30 up.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np

from mathprog_core.store.arrays import Codes, Numbers, Objects, objects
from mathprog_core.store.index import IntegerIndex

Symbol: TypeAlias = float | str

FIRST_INTERNED = 1 << 30
_BARE = re.compile(r"[A-Za-z_][A-Za-z0-9_+.\-]*")


class Symbols:
    """The symbols of one run."""

    def __init__(self) -> None:
        unused = iter(range(FIRST_INTERNED, 2 * FIRST_INTERNED))
        self._codes: dict[Symbol, int] = defaultdict(unused.__next__)  # looking up interns
        self._values: list[Symbol] = []

    def code(self, symbol: Symbol) -> int:
        if not isinstance(symbol, str):
            if abs(symbol) < FIRST_INTERNED and symbol == int(symbol):
                return int(symbol)
            symbol = float(symbol)
        code = self._codes[symbol]
        if len(self._codes) > len(self._values):
            self._values.append(symbol)
        return code

    def value(self, code: int) -> Symbol:
        return float(code) if code < FIRST_INTERNED else self._values[code - FIRST_INTERNED]

    def encode(self, symbols: Sequence[Symbol]) -> Codes:
        """The codes of any mix of strings and numbers."""
        return np.fromiter(map(self.code, symbols), np.int32, len(symbols))

    def encode_texts(self, texts: Sequence[str]) -> Codes:
        return self._intern(texts)

    def encode_numbers(self, numbers: Numbers) -> Codes:
        codes = numbers.clip(1 - FIRST_INTERNED, FIRST_INTERNED - 1).astype(np.int32)
        others = codes != numbers
        if others.any():
            distinct, inverse = np.unique(numbers[others], return_inverse=True)
            codes[others] = self._intern(distinct.tolist())[inverse]
        return codes

    def _intern(self, symbols: Sequence[Symbol]) -> Codes:
        codes = np.fromiter(map(self._codes.__getitem__, symbols), np.int32, len(symbols))
        newest = islice(reversed(self._codes), len(self._codes) - len(self._values))
        self._values += reversed(list(newest))
        return codes

    def distinct(self, codes: Codes) -> tuple[list[Symbol], Codes]:
        """The different symbols among `codes`, and for each code its place in that list."""
        index = IntegerIndex(codes)
        split = int(index.values.searchsorted(FIRST_INTERNED))
        interned = (index.values[split:] - FIRST_INTERNED).tolist()
        whole = index.values[:split].astype(float).tolist()
        return [*whole, *map(self._values.__getitem__, interned)], index.ids

    def tuples(self, columns: Sequence[Codes]) -> list[tuple[Symbol, ...]]:
        return list(zip(*(self.decode(column).tolist() for column in columns), strict=True))

    def decode(self, codes: Codes) -> Objects:
        """An object array of floats and strings."""
        values, ids = self.distinct(codes)
        return objects(values)[ids]


def plain_text(symbol: Symbol) -> str:
    """A symbol as concatenation and `%s` see it."""
    return symbol if isinstance(symbol, str) else f"{symbol:.15g}"


def quoted_text(symbol: Symbol) -> str:
    """A symbol as `display` and member names show it."""
    if not isinstance(symbol, str):
        return f"{symbol:.15g}"
    return symbol if _BARE.fullmatch(symbol) else "'" + symbol.replace("'", "''") + "'"


def member_name(name: str, subscripts: Iterable[Symbol]) -> str:
    inside = ",".join(map(quoted_text, subscripts))
    return f"{name}[{inside}]" if inside else name


def tuple_text(components: Sequence[Symbol]) -> str:
    inside = ",".join(map(quoted_text, components))
    return inside if len(components) == 1 else f"({inside})"
