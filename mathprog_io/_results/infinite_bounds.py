"""Refuses a lower bound of Infinity, or an upper one of -Infinity, and finds it in the data."""

from collections.abc import Iterator

import numpy as np

from mathprog_core.data.given import GivenParameter, place_text
from mathprog_core.evaluation.analysis import Analysis
from mathprog_core.evaluation.instance import Instance
from mathprog_core.matrix.names import Names
from mathprog_core.solver.options import SolverError
from mathprog_core.syntax.statements import Declaration, Parameter, Variable

_INFINITE = 1e300  # Infinity is the largest number, and a model may have taken a share of it


def refuse_infinite_bounds(instance: Instance) -> None:
    problem = instance.problem
    for blocks, side, sign, bounds in (
        (problem.column_blocks, "lower", 1, problem.column_lower),
        (problem.column_blocks, "upper", -1, problem.column_upper),
        (problem.row_blocks, "lower", 1, problem.row_lower),
        (problem.row_blocks, "upper", -1, problem.row_upper),
    ):
        if (is_infinite := bounds >= _INFINITE if sign > 0 else bounds <= -_INFINITE).any():
            index = int(is_infinite.argmax())
            block = next(block for block in blocks if index < block.start + block.size)
            codes = [int(column[index - block.start]) for column in block.subscripts()]
            raise SolverError(
                f"the {side} bound of {Names(problem.symbols, blocks).one(index)} is "
                f"{'-' * (sign < 0)}Infinity, which no number meets",
                block.declaration.span,
                *_infinite_data(instance, block.declaration, side, codes),
            )


def _infinite_data(
    instance: Instance, owner: Declaration, side: str, codes: list[int]
) -> Iterator[str]:
    """Of each parameter behind the bound, the infinite value with most of these subscripts."""
    formula = getattr(owner, side) if isinstance(owner, Variable) else owner
    behind = {x.name for x in Analysis(instance.model).reach(formula) if isinstance(x, Parameter)}
    for name, given in instance.given().items():
        if name in behind and isinstance(given, GivenParameter):
            records = np.flatnonzero(abs(given.values) >= _INFINITE)
            matches = [np.isin(column[records], codes) for column in given.subscripts]
            if len(records):
                record = int(records[sum(matches, np.zeros(len(records))).argmax()])
                yield f"A value of {name} is infinite in {place_text(given.origin.locate(record))}."
