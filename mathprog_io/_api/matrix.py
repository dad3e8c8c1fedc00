"""The generated problem, as the Python API shows it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from mathprog_core.interruption import recording_signals
from mathprog_core.matrix.names import Names
from mathprog_core.matrix.problem import Problem
from mathprog_core.matrix.program import Program
from mathprog_core.storage.compression import split_suffix
from mathprog_io._outputs.files import write_file
from mathprog_io._request.locations import FilePath

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

_FLAGS_BY_SUFFIX = {".lp": "wlp", ".mps": "wfreemps", ".glp": "wglp"}


class Matrix:
    """The problem that a model generates from its data.

    Made by `Model.matrix`. As in glpsol, each objective is also a row, without bounds.
    """

    shape: tuple[int, int]
    csr: tuple[NDArray[np.float64], NDArray[np.integer], NDArray[np.integer]]
    """Coefficients, their columns, and where each row starts, as SciPy takes them."""
    maximize: bool
    objective_constant: float
    warnings: list[str]

    def __init__(self, problem: Problem, warnings: Sequence[str]) -> None:
        self.shape = len(problem.row_lower), len(problem.column_lower)
        self.csr = problem.coefficients, problem.columns, problem.starts
        self.maximize = problem.maximize
        self.objective_constant = problem.objective_constant
        self.warnings = list(warnings)
        self._problem = problem

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Each row's `name`, `lb` and `ub`."""
        import pandas as pd

        problem = self._problem
        names = Names(problem.symbols, problem.row_blocks).all()
        return pd.DataFrame({"name": names, "lb": problem.row_lower, "ub": problem.row_upper})

    @cached_property
    def columns(self) -> pd.DataFrame:
        """Each column's `name`, `lb`, `ub`, `integer`, and `cost` in the objective."""
        import pandas as pd

        problem = self._problem
        columns = {
            "name": Names(problem.symbols, problem.column_blocks).all(),
            "lb": problem.column_lower,
            "ub": problem.column_upper,
            "integer": problem.is_integer,
            "cost": Program.of(problem, relax=True).costs,
        }
        return pd.DataFrame(columns)

    def write(self, path: FilePath, *, fixed: bool = False) -> None:
        """Write an .lp, .mps or .glp file, perhaps compressed. MPS is free, or `fixed`."""
        name = os.fspath(path)
        suffix = os.path.splitext(split_suffix(name)[0].lower())[1]
        flags = {".mps": "wmps"} if fixed else _FLAGS_BY_SUFFIX
        if suffix not in flags:
            raise ValueError(f"{name} must end in {'one of ' * (not fixed)}{', '.join(flags)}")
        with recording_signals():
            write_file(flags[suffix], name, self._problem)

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<mathprog_io.Matrix {rows} rows, {columns} columns, {len(self.csr[0])} non-zeros>"
