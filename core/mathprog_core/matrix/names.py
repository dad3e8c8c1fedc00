"""The names of rows and columns, built in bulk and only for the members that are asked for."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.problem import Block
from mathprog_core.store.arrays import Array, Mask, Objects, Rows, objects
from mathprog_core.store.symbols import Symbols, quoted_text

LONGEST_NAME = 255
_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]")
_NAMES_AT_ONCE = 1 << 15


class Spelling(NamedTuple):
    """How a file format writes names.

    `respell` adapts a subscript's text, or gives None where the format cannot hold it. A format
    whose names must differ has a `substitute`: a `%` pattern for the member's number, used for
    a name that is unfit, longer than `longest` bytes, `reserved`, or the same as another.
    Without one, a long name is cut and ends in dots, as in glpsol.
    """

    brackets: str = "[]"
    respell: Callable[[str], str | None] = str
    longest: int = LONGEST_NAME
    substitute: str | None = None
    reserved: Callable[[str], object] | None = None


AS_DECLARED = Spelling()


class _Subscript(NamedTuple):
    """One subscript of a block: member k has `texts[ids[k]]`, punctuation included."""

    texts: Objects
    sizes: Array
    is_unfit: Mask
    ids: Rows


def printable(text: str) -> str:
    """Text that stays on one line."""
    return _CONTROL.sub("?", text)


def block_at(blocks: list[Block], index: int) -> Block:
    return next(block for block in blocks if index < block.start + block.size)


class Names:
    """The names of a problem's rows, or of its columns."""

    def __init__(
        self, symbols: Symbols, blocks: list[Block], spelling: Spelling = AS_DECLARED
    ) -> None:
        self._symbols = symbols
        self._blocks = [block for block in blocks if block.size]
        self._edges = np.array([0, *(block.start + block.size for block in self._blocks)])
        self._spelling = spelling
        self._latest: tuple[int, list[_Subscript]] = -1, []

    def one(self, index: int) -> str:
        return str(self.take(np.array([index]))[0])

    def all(self) -> Objects:
        names = np.empty(self._edges[-1], object)
        for start in range(0, len(names), _NAMES_AT_ONCE):
            part = np.arange(start, min(start + _NAMES_AT_ONCE, len(names)))
            names[part] = self.take(part)
        return names

    def take(self, indices: Rows) -> Objects:
        """The names at `indices`, which ascend."""
        names = np.empty(len(indices), object)
        cuts = indices.searchsorted(self._edges)
        for number in np.flatnonzero(np.diff(cuts)).tolist():
            part = slice(cuts[number], cuts[number + 1])
            if self._latest[0] != number:
                self._latest = number, self._spell_subscripts(self._blocks[number])
            names[part] = self._assemble(self._blocks[number], self._latest[1], indices[part])
        return names

    def _spell_subscripts(self, block: Block) -> list[_Subscript]:
        columns = block.subscripts()
        opening, closing = self._spelling.brackets
        subscripts = []
        for place, codes in enumerate(columns):
            symbols, ids = self._symbols.distinct(codes)
            spelt = [self._spelling.respell(printable(quoted_text(symbol))) for symbol in symbols]
            owner = dict(zip(spelt, range(len(spelt)), strict=True)) | {None: -1}
            is_unfit = np.array(list(map(owner.get, spelt))) != np.arange(len(spelt))
            before = "," if place else block.declaration.name + opening
            after = closing if place == len(columns) - 1 else ""
            texts = [f"{before}{text}{after}" for text in spelt]
            sizes = np.fromiter(map(len, map(str.encode, texts)), np.int32, len(texts))
            subscripts.append(_Subscript(objects(texts), sizes, is_unfit, ids))
        return subscripts

    def _assemble(self, block: Block, subscripts: list[_Subscript], indices: Rows) -> Objects:
        spelling = self._spelling
        if subscripts:
            pieces = np.empty((len(indices), len(subscripts) + 1), object)
            pieces[:, -1] = "\n"
            sizes, is_unfit = np.zeros(len(indices), np.int32), np.zeros(len(indices), bool)
            for place, subscript in enumerate(subscripts):
                ids = subscript.ids[indices - block.start]
                pieces[:, place] = subscript.texts[ids]
                sizes += subscript.sizes[ids]
                is_unfit |= subscript.is_unfit[ids]
            names = objects("".join(pieces.ravel().tolist()).split("\n")[:-1])
        else:
            name = block.declaration.name
            names, sizes = objects([name]), np.array([len(name.encode())])
            is_unfit = np.array([bool(spelling.reserved and spelling.reserved(name))])
        is_long = sizes > spelling.longest
        if spelling.substitute:
            is_unfit |= is_long
            numbers = (indices[is_unfit] + 1).tolist()
            names[is_unfit] = objects(list(map(spelling.substitute.__mod__, numbers)))
        else:
            names[is_long] = objects([_cut(name, spelling.longest) for name in names[is_long]])
        return names


def _cut(name: str, size: int) -> str:
    return name.encode()[: size - 3].decode(errors="ignore") + "..."
