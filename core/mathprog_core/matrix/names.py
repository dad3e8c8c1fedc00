"""The names of rows and columns, built in bulk and only for the members that are asked for."""

import re
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.problem import Block
from mathprog_core.store.arrays import Array, Mask, Objects, Rows, objects
from mathprog_core.store.symbols import Symbols, quoted_text

LONGEST_NAME = 255
_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]")
_NAMES_AT_ONCE = 1 << 15
_SYMBOLS_REMEMBERED = 1 << 14


class Spelling(NamedTuple):
    """How a file format writes names.

    `respell` adapts a subscript's text, or gives None where the format cannot hold it. A format
    whose names must differ has a `substitute`: a `%` pattern for the member's number, used for
    a name that is unfit, longer than `longest` bytes, `reserved`, or the same as another.
    Without one, a long name is cut and ends in dots, as in glpsol. `before` and `after` are put
    around every name, which costs nothing here and saves the writer two passes.
    """

    brackets: str = "[]"
    respell: Callable[[str], str | None] = str
    longest: int = LONGEST_NAME
    substitute: str | None = None
    reserved: Callable[[str], object] | None = None
    before: str = ""
    after: str = ""


AS_DECLARED = Spelling()


class _Piece(NamedTuple):
    """A part of a block's names: member k has `texts[ids[k]]`, of `sizes[ids[k]]` bytes."""

    texts: Objects
    sizes: Array
    is_unfit: Mask
    ids: Rows

    def followed_by(self, other: "_Piece") -> "_Piece":
        return _Piece(
            np.add.outer(self.texts, other.texts).ravel(),
            np.add.outer(self.sizes, other.sizes).ravel(),
            np.logical_or.outer(self.is_unfit, other.is_unfit).ravel(),
            self.ids * np.int32(len(other.texts)) + other.ids if len(self.texts) > 1 else other.ids,
        )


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
        # The same few sets index most blocks.
        self._spell = lru_cache(_SYMBOLS_REMEMBERED)(
            lambda symbol: spelling.respell(printable(quoted_text(symbol)))
        )
        self._latest: tuple[int, list[_Piece]] = -1, []

    def one(self, index: int) -> str:
        return str(self.take(np.array([index]))[0])

    def all(self) -> Objects:
        names = np.empty(self._edges[-1], object)
        for start in range(0, len(names), _NAMES_AT_ONCE):
            part = names[start : start + _NAMES_AT_ONCE]
            self._fill(part, np.arange(start, start + len(part)))
        return names

    def take(self, indices: Rows) -> Objects:
        """The names at `indices`, which ascend."""
        names = np.empty(len(indices), object)
        self._fill(names, indices)
        return names

    def _fill(self, names: Objects, indices: Rows) -> None:
        cuts = indices.searchsorted(self._edges)
        for number in np.flatnonzero(np.diff(cuts)).tolist():
            part = slice(cuts[number], cuts[number + 1])
            if self._latest[0] != number:
                self._latest = number, self._pieces(self._blocks[number])
            names[part] = self._assemble(self._blocks[number], indices[part])

    def _pieces(self, block: Block) -> list[_Piece]:
        """A piece for each subscript, but one for neighbours that have few combinations."""
        spelling, name, columns = self._spelling, block.declaration.name, block.subscripts()
        is_reserved = not columns and bool(spelling.reserved and spelling.reserved(name))
        pieces = [_piece([name], [is_reserved], np.zeros(block.size, np.int32))]
        pieces[0].texts[:] = spelling.before + name
        for place, codes in enumerate(columns):
            symbols, ids = self._symbols.distinct(codes)
            spelt = list(map(self._spell, symbols))
            owners = dict(zip(spelt, range(len(spelt)), strict=True)) | {None: -1}
            is_unfit = np.array(list(map(owners.get, spelt))) != np.arange(len(spelt))
            pattern = ("," if place else spelling.brackets[0]) + "%s"
            pattern += spelling.brackets[1] if place == len(columns) - 1 else ""
            piece = _piece(list(map(pattern.__mod__, spelt)), is_unfit, ids)
            before = len(pieces[-1].texts)
            if before == 1 or before * len(spelt) <= block.size // 8:
                piece = pieces.pop().followed_by(piece)
            pieces.append(piece)
        pieces[-1].texts[:] += spelling.after
        return pieces

    def _assemble(self, block: Block, indices: Rows) -> Objects:
        spelling, members = self._spelling, indices - block.start
        parts = [(piece, piece.ids[members].astype(np.intp)) for piece in self._latest[1]]
        names: Objects = reduce(np.add, (piece.texts[ids] for piece, ids in parts))
        longest = sum(piece.sizes.max() for piece, _ in parts)
        if longest < spelling.longest and not any(piece.is_unfit.any() for piece, _ in parts):
            return names
        sizes = reduce(np.add, (piece.sizes[ids] for piece, ids in parts))
        if spelling.substitute:
            is_long = sizes > spelling.longest
            is_unfit = reduce(np.logical_or, (piece.is_unfit[ids] for piece, ids in parts), is_long)
            pattern = spelling.before + spelling.substitute + spelling.after
            names[is_unfit] = objects(list(map(pattern.__mod__, (indices[is_unfit] + 1).tolist())))
        else:
            is_long = sizes >= spelling.longest
            names[is_long] = objects([_cut(name, spelling) for name in names[is_long]])
        return names


def _piece(texts: list[str], is_unfit: "Mask | list[bool]", ids: Rows) -> _Piece:
    sizes = np.fromiter(map(len, map(str.encode, texts)), np.int32, len(texts))
    return _Piece(objects(texts), sizes, np.asarray(is_unfit), ids)


def _cut(name: str, spelling: Spelling) -> str:
    kept = name.encode()[: len(spelling.before) + spelling.longest - 3]
    return f"{kept.decode(errors='ignore')}...{spelling.after}"
