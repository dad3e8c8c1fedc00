"""The names of rows and columns, built in bulk and only for the blocks that are asked for."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import groupby
from threading import Lock
from typing import NamedTuple

import numpy as np

from mathprog_core.matrix.problem import Block, Problem
from mathprog_core.store.arrays import Codes, Mask, Objects, Rows, objects, run_offsets
from mathprog_core.store.byte_texts import ByteTexts, in_parallel, side_by_side, stacked
from mathprog_core.store.index import IntegerIndex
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


class NameTable(NamedTuple):
    """Names in two halves: the k-th is `heads[head_ids[k]]` and then `tails[tail_ids[k]]`.

    The members of a large block share few halves, as `x[Lyon,Nice` and `,winter,2030]`.
    """

    heads: ByteTexts
    tails: ByteTexts
    head_ids: Rows
    tail_ids: Rows

    @classmethod
    def of(cls, names: Sequence[str]) -> NameTable:
        ids = np.arange(len(names), dtype=np.int32)
        return cls(ByteTexts.of(names), ByteTexts.of([""]), ids, np.zeros_like(ids))

    @classmethod
    def chained(cls, tables: Sequence[NameTable]) -> NameTable:
        """The names of the first table, then those of the second, and so on."""

        def chain(halves: list[ByteTexts], ids: list[Rows]) -> tuple[ByteTexts, Rows]:
            offsets = run_offsets(np.array(list(map(len, halves)))).tolist()
            return stacked(halves), np.concatenate(list(map(np.add, ids, offsets[:-1])))

        heads, head_ids = chain([x.heads for x in tables], [x.head_ids for x in tables])
        tails, tail_ids = chain([x.tails for x in tables], [x.tail_ids for x in tables])
        return cls(heads, tails, head_ids, tail_ids)

    def halves(self, indices: Rows) -> tuple[ByteTexts, ByteTexts]:
        return self.heads[self.head_ids.take(indices)], self.tails[self.tail_ids.take(indices)]

    def texts(self, indices: Rows) -> ByteTexts:
        return side_by_side(*self.halves(indices))

    def between(self, before: str, after: str) -> NameTable:
        """With these texts around every name, which saves a writer two passes."""
        return self._replace(
            heads=side_by_side(before, self.heads), tails=side_by_side(self.tails, after)
        )


class _Piece(NamedTuple):
    """A part of a block's names: member k has `texts[ids[k]]`."""

    texts: ByteTexts
    is_unfit: Mask
    ids: Rows

    def followed_by(self, other: _Piece) -> _Piece:
        """With a text for each combination, or for each member if those are fewer."""
        count = len(self.texts) * len(other.texts)
        if count <= len(self.ids):
            left, right = np.divmod(np.arange(count), len(other.texts))
            ids = self.ids * len(other.texts) + other.ids if len(self.texts) > 1 else other.ids
        else:
            left, right, ids = self.ids, other.ids, np.arange(len(self.ids), dtype=np.int32)
        texts = side_by_side(self.texts[left], other.texts[right])
        return _Piece(texts, self.is_unfit[left] | other.is_unfit[right], ids)


def printable(text: str) -> str:
    """Text that stays on one line."""
    return _CONTROL.sub("?", text)


def row_name(problem: Problem, row: int) -> str:
    return Names(problem.symbols, problem.row_blocks).one(row)


def column_name(problem: Problem, column: int) -> str:
    return Names(problem.symbols, problem.column_blocks).one(column)


class Names:
    """The names of a problem's rows, or of its columns."""

    def __init__(
        self, symbols: Symbols, blocks: list[Block], spelling: Spelling = AS_DECLARED
    ) -> None:
        self._symbols, self._spelling = symbols, spelling
        self._blocks = [block for block in blocks if block.size]
        self._spelt: dict[object, tuple[ByteTexts, Mask]] = {}  # few sets index most blocks
        self._spelling_lock = Lock()  # `Symbols` unpacks its texts when they are first asked for

    def one(self, index: int) -> str:
        return str(self.take(np.array([index]))[0])

    def all(self) -> Objects:
        return self.take(np.arange(sum(block.size for block in self._blocks)))

    def take(self, indices: Rows) -> Objects:
        """The names at `indices`, as Python strings."""
        starts = np.array([block.start for block in self._blocks], np.intp)
        used = IntegerIndex(starts.searchsorted(indices, "right") - 1)
        blocks = [self._blocks[number] for number in used.values.tolist()]
        offsets = run_offsets(np.array([block.size for block in blocks], np.intp))[:-1]
        table, places = self.table(blocks), indices + (offsets - starts[used.values])[used.ids]
        names = np.empty(len(indices), object)
        for start in range(0, len(names), _NAMES_AT_ONCE):
            part = slice(start, start + _NAMES_AT_ONCE)
            names[part] = objects(table.texts(places[part]).strings())
        return names

    def table(self, some: list[Block] | None = None) -> NameTable:
        blocks = self._blocks if some is None else some
        # A model may have thousands of declarations without subscripts: those go together.
        groups: list[list[Block]] = []
        for has_subscripts, run in groupby(blocks, lambda x: x.size > 1 or bool(x.subscripts())):
            alike = list(run)
            groups += [[block] for block in alike] if has_subscripts else [alike]
        is_large = sum(block.size for block in blocks) > _NAMES_AT_ONCE
        tables = (in_parallel if is_large else map)(self._group_table, groups)
        return NameTable.chained([*tables, NameTable.of([])])

    def _group_table(self, group: list[Block]) -> NameTable:
        """The head takes subscripts for as long as it has few combinations."""
        block, brackets, reserved = group[0], self._spelling.brackets, self._spelling.reserved
        names, columns = [each.declaration.name for each in group], block.subscripts()
        is_reserved = np.array([bool(not columns and reserved and reserved(x)) for x in names])
        owners = np.arange(len(group), dtype=np.int32).repeat(block.size)
        head, tail = _Piece(ByteTexts.of(names), is_reserved, owners), None
        for place, codes in enumerate(columns):
            pattern = ("," if place else brackets[0]) + "%s"
            pattern += brackets[1] if place == len(columns) - 1 else ""
            index = IntegerIndex(codes)
            piece = _Piece(*self._subscripts(index.values, pattern), index.ids)
            if tail is not None:
                tail = tail.followed_by(piece)
            elif len(head.texts) == 1 or len(head.texts) * len(piece.texts) <= block.size // 16:
                head = head.followed_by(piece)
            else:
                tail = piece
        tail = tail or _Piece(ByteTexts.of([""]), np.zeros(1, bool), np.zeros_like(owners))
        return self._fitted(head, tail, block.start)

    def _subscripts(self, codes: Codes, pattern: str) -> tuple[ByteTexts, Mask]:
        """Different symbols as they stand in names, and which of them are unfit."""
        key = codes.tobytes(), pattern
        with self._spelling_lock:
            if key not in self._spelt:
                symbols, respell = self._symbols.decode(codes).tolist(), self._spelling.respell
                spelt = list(map(respell, map(printable, map(quoted_text, symbols))))
                owners = dict(zip(spelt, range(len(spelt)), strict=True)) | {None: -1}
                is_unfit = np.array(list(map(owners.get, spelt))) != np.arange(len(spelt))
                self._spelt[key] = ByteTexts.of(map(pattern.__mod__, spelt)), is_unfit
            return self._spelt[key]

    def _fitted(self, head: _Piece, tail: _Piece, start: int) -> NameTable:
        """The names of a group that begins at `start`, with those that do not fit replaced."""
        spelling, table = self._spelling, NameTable(head.texts, tail.texts, head.ids, tail.ids)
        may_be_long = head.texts.width() + tail.texts.width() >= spelling.longest
        if not (may_be_long or head.is_unfit.any() or tail.is_unfit.any()):
            return table
        sizes = head.texts.lengths[head.ids] + tail.texts.lengths[tail.ids]
        if spelling.substitute:
            is_unfit = head.is_unfit[head.ids] | tail.is_unfit[tail.ids]
            members = (is_unfit | (sizes > spelling.longest)).nonzero()[0]
            names = list(map(spelling.substitute.__mod__, (members + start + 1).tolist()))
        else:
            members = (sizes >= spelling.longest).nonzero()[0]
            cut = (x.encode()[: spelling.longest - 3] for x in table.texts(members).strings())
            names = [f"{each.decode(errors='ignore')}..." for each in cut]
        both, places = NameTable.chained([table, NameTable.of(names)]), np.arange(len(sizes))
        places[members] = len(sizes) + np.arange(len(members))
        return both._replace(head_ids=both.head_ids[places], tail_ids=both.tail_ids[places])
