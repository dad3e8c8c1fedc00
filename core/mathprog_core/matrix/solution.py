"""The values that a solution gives to a problem's rows and columns."""

from typing import NamedTuple

from mathprog_core.store.arrays import Array, Numbers


class SolutionValues(NamedTuple):
    """`.val`, `.dual` and `.status` (0 to 5, as the language counts) of every row or column."""

    values: Numbers
    duals: Numbers
    statuses: Array
