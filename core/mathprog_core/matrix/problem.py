"""The generated problem: a sparse matrix, its bounds, and what its rows and columns stand for."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mathprog_core.store.arrays import Codes, Mask, Numbers, Rows
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import Declaration


class Block(NamedTuple):
    """The consecutive rows or columns of one declaration.

    `subscripts()` builds a column of codes for each subscript, only when someone needs names.
    """

    declaration: Declaration
    start: int
    size: int
    subscripts: Callable[[], list[Codes]]

    @property
    def places(self) -> slice:
        return slice(self.start, self.start + self.size)

    def __reduce__(self) -> tuple[type["Block"], tuple[object, ...]]:
        """A pickle holds the subscripts themselves, and not the engine that builds them."""
        return Block, (self.declaration, self.start, self.size, self.subscripts().copy)


def block_at(blocks: list[Block], index: int) -> Block:
    """The block that a row or column is in."""
    return next(block for block in blocks if index < block.start + block.size)


class Problem(NamedTuple):
    """A linear or mixed-integer problem, with its matrix in compressed sparse rows.

    Row i holds `coefficients[k]` in column `columns[k]` for k in `starts[i]:starts[i + 1]`.
    No coefficient is zero and no column repeats in a row, but a row's columns are in no order.
    As in glpsol, every objective is a free row, and `objective_row` is the one to optimise.
    An absent bound is infinite; a binary variable is an integer one with bounds 0 and 1.
    """

    name: str
    symbols: Symbols
    row_blocks: list[Block]
    column_blocks: list[Block]
    row_lower: Numbers
    row_upper: Numbers
    column_lower: Numbers
    column_upper: Numbers
    is_integer: Mask
    starts: Rows
    columns: Rows
    coefficients: Numbers
    objective_row: int | None
    objective_constant: float
    maximize: bool

    def all_blocks(self) -> list[Block]:
        """Those of the rows, and then those of the columns, which are numbered on from there."""
        count = len(self.row_lower)
        return [*self.row_blocks, *(x._replace(start=count + x.start) for x in self.column_blocks)]

    def with_columns(self, order: Rows) -> "Problem":
        """The same problem with its columns in this order, which keeps each within its block."""
        places = np.empty(len(order), self.columns.dtype)
        places[order] = np.arange(len(order))

        def subscripts(block: Block) -> list[Codes]:
            members = order[block.places] - block.start
            return [column[members] for column in block.subscripts()]

        blocks = [x._replace(subscripts=partial(subscripts, x)) for x in self.column_blocks]
        return self._replace(
            column_blocks=blocks,
            column_lower=self.column_lower[order],
            column_upper=self.column_upper[order],
            is_integer=self.is_integer[order],
            columns=places[self.columns],
        )
