"""The numbers of variables' members, and the columns of the matrix that they become."""

import numpy as np

from mathprog_core.store.arrays import Array, Rows


class VariableNumbering:
    """Numbers the members of all variables of a run, in the order in which they are made.

    Linear forms refer to members by these numbers. When the matrix is assembled, each member
    that has a coefficient gets a column.
    """

    def __init__(self) -> None:
        self.count = 0
        # By number. The last element stays -1, for the members that are made after assembly.
        self._columns: Array = np.full(1, -1, np.int32)

    def new_number(self) -> int:
        self.count += 1
        return self.count - 1

    def new_numbers(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)

    def assign_columns(self, numbers: Array) -> None:
        """Make these members the columns of the matrix, in this order."""
        self._columns = np.full(self.count + 1, -1, np.int32)
        self._columns[numbers] = np.arange(len(numbers), dtype=np.int32)

    def columns(self, numbers: Array) -> Rows:
        """Each member's column, or -1 if it has none."""
        return self._columns.take(numbers, mode="clip")
