"""What the Python API gives back: the result of a solve, and the generated problem."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mathprog_core.errors import MathProgError, ModelError, nearest_name_hint
from mathprog_core.evaluation.instance import Instance
from mathprog_core.interruption import recording_signals
from mathprog_core.matrix.names import Names
from mathprog_core.matrix.problem import Block, Problem
from mathprog_core.matrix.program import Program
from mathprog_core.matrix.solution import Status
from mathprog_core.storage.compression import split_suffix
from mathprog_core.syntax.statements import Constraint, Variable
from mathprog_io._model.objects import distinct_names, with_constants_open
from mathprog_io._model.sources import parse_sources
from mathprog_io._outputs.files import NO_RANGES, has_ranges, write_file, write_files
from mathprog_io._request.listener import Listener
from mathprog_io._request.locations import FilePath
from mathprog_io._results.outcome import Outcome
from mathprog_io._version import __version__

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from _typeshed import SupportsWrite
    from numpy.typing import NDArray

_FLAGS_BY_SUFFIX = {".lp": "wlp", ".mps": "wfreemps", ".glp": "wglp"}


class Result:
    """The outcome of `Model.solve`. `result[name]` is any object of the model as a DataFrame.

    It can be pickled, with the data that it was solved on, for a process with the same release.
    """

    status: Status
    """Equal to "optimal", "feasible", "infeasible", "unbounded" or "undefined"."""
    objective: float | None
    """None without a solution."""
    stopped_by: str | None
    """What ended the solve before it had proved its answer, such as "time limit"."""
    gap: float | None
    """The relative gap of a MIP."""
    explanation: str | None
    """Why there is no solution: the constraints that conflict, or the variables that run away."""
    causes: list[dict[str, Any]]
    """Those constraints, bounds or variables, each with `kind`, `name`, `subscripts` and more."""
    repairs: list[dict[str, Any]]
    """What would mend it: `parameter`, `member`, `value`, `needs`, `confirmed`, `source`."""
    output: str
    """The text of `display` and `printf`, unless it went to a stream."""
    warnings: list[str]
    written: list[tuple[str, int | None]]
    """Each table that was written with its number of rows, and each `printf` file with None."""
    run_id: str | None
    """The id under which `save_solution` stored this run."""
    changes: list[dict[str, Any]]
    """In a dry run, each `place` with its rows `added`, `replaced` and `removed`, and `untried`."""
    tables: dict[str, pd.DataFrame]
    """In a dry run, the rows of each `table OUT`, by the statement's name."""

    def __init__(self, outcome: Outcome, listener: Listener) -> None:
        solution = outcome.solution
        assert solution
        self.status = solution.status
        self.objective = solution.objective if outcome.solved else None
        self.stopped_by = solution.stopped_by
        self.gap = solution.gap
        self.explanation = outcome.explanation
        found = outcome.diagnosis.as_json() if outcome.diagnosis else {}
        self.causes, self.repairs = found.get("causes", []), found.get("repairs", [])
        self.output = outcome.output
        self.warnings = list(outcome.warnings)
        self.written = list(listener.committed)
        self.run_id = outcome.run_id
        self.changes, self.tables = [], {}
        if dry_run := listener.dry_run:
            from mathprog_io._results.members import table_frame

            self.changes = [each._asdict() for each in dry_run.changes.values()]
            names = distinct_names(name for name, _, _ in dry_run.tables)
            for name, (_, fields, batches) in zip(names, dry_run.tables, strict=True):
                self.tables[name] = table_frame(fields, batches)
        self._names = dict.fromkeys(outcome.model.declarations)
        self._outcome: Outcome | _PickledOutcome = outcome
        self._lock = threading.Lock()

    def __getitem__(self, name: str) -> pd.DataFrame:
        """A row for each member: its subscripts, and `value`.

        A variable or constraint also has `dual`, `lb` and `ub`. A set has its components.
        """
        from mathprog_io._results.members import members_frame

        if name not in self._names:
            hint = nearest_name_hint(str(name), self._names)
            raise KeyError(f"the model declares nothing named {name}. {hint}".strip())
        with self._in_use() as run:
            declaration = run.model.declarations[name]
            if self.explanation and isinstance(declaration, Variable | Constraint):
                hints = self.explanation.split("\n")
                raise ModelError(f"{name} has no values", declaration.span, *hints)
            return members_frame(run, name)

    def worth(self, name: str) -> pd.DataFrame:
        """A row for each member of a parameter: its subscripts, `value`, `worth` and `mark`.

        `worth` is the change in the objective for one unit more, or NaN where `mark` says why there
        is no such slope. For a MIP the integers are held fixed, as `attrs["note"]` says.
        The name "*" gives a row for each `parameter` that takes data, with the `effect` of 1% more.
        """
        from mathprog_io._results.worth import Valuation

        with self._in_use() as run:
            return Valuation(run).frame(name)

    def show(self, names: str | Sequence[str], *, file: SupportsWrite[str] | None = None) -> None:
        """Print the objects with these names or patterns, as in "ship,Total*", as text tables."""
        from mathprog_io._results.terminal import tables

        stream = sys.stdout if file is None else file
        with self._in_use() as run:
            stream.write("\n".join(tables(run, names, stream)))

    def report(self, path: FilePath, *, show: str | Sequence[str] = ()) -> None:
        """Write the run as one web page that opens offline. It needs the `report` extra.

        The variables that `show` names come first on the page.
        """
        from mathprog_io._report.page import Page
        from mathprog_io._report.run_page import write_run_page

        with self._in_use() as run:
            write_run_page(Page(path), run, show)

    def write_listing(self, path: FilePath) -> None:
        """Write the rows and columns with their values, as glpsol's `-o` does."""
        self._write("output", path)

    def write_solution(self, path: FilePath) -> None:
        """Write the solution as glpsol's `-w` does. `solve(read_solution=path)` reads it."""
        self._write("write", path)

    def write_ranges(self, path: FilePath) -> None:
        """Write the sensitivity analysis of an optimal LP, as glpsol's `--ranges` does."""
        self._write("ranges", path)

    def __iter__(self) -> Iterator[str]:
        """The names of the model's objects, in the order of their declarations."""
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        return f"<mathprog_io.Result {self.status}{objective}>"

    def _repr_html_(self) -> str:
        from mathprog_io._results.terminal import result_html

        with self._in_use() as run:
            return result_html(run)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            outcome = self._outcome
            kept = _PickledOutcome(outcome) if isinstance(outcome, Outcome) else outcome
            return {**vars(self), "_outcome": kept, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @contextmanager
    def _in_use(self) -> Iterator[Outcome]:
        """By one thread at a time: a computed member is evaluated when it is first asked for."""
        with self._lock:
            if not isinstance(self._outcome, Outcome):
                self._outcome = self._outcome.restored()
            yield self._outcome._replace(output=self.output, warnings=self.warnings)

    def _write(self, flag: str, path: FilePath) -> None:
        with self._in_use() as run, recording_signals():
            assert run.solution
            if flag == "ranges" and not has_ranges(run.solution):
                raise MathProgError(f"cannot write {os.fspath(path)}: {NO_RANGES}")
            write_files({flag: os.fspath(path)}, run.instance, run.solution, Listener())


class _PickledOutcome:
    """An outcome as plain data. Its instance is made again, from all that it had taken in."""

    def __init__(self, outcome: Outcome) -> None:
        instance = outcome.instance
        self._release, self._fields = __version__, outcome[1:]
        self._sources, self._data, self._seed = instance.model.sources, instance.data, instance.seed
        self._history = instance.history._replace(asked=dict(instance.history.asked))

    def restored(self) -> Outcome:
        if self._release != __version__:  # its columns may be in another order
            fault = (
                f"this result was pickled by mathprog-io {self._release}, and needs that release"
            )
            raise MathProgError(fault, None, "To keep results for good, use save_solution.")
        data = self._data
        model = with_constants_open(parse_sources(self._sources), [*data.given, *data.amendments])
        instance = Instance(model, data, seed=self._seed)
        instance.replay(self._history)
        return Outcome(instance, *self._fields)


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
        problem = self._problem
        return self._frame(problem.row_blocks, lb=problem.row_lower, ub=problem.row_upper)

    @cached_property
    def columns(self) -> pd.DataFrame:
        """Each column's `name`, `lb`, `ub`, `integer`, and `cost` in the objective."""
        problem, costs = self._problem, Program.of(self._problem, relax=True).costs
        bounds = {"lb": problem.column_lower, "ub": problem.column_upper}
        return self._frame(problem.column_blocks, **bounds, integer=problem.is_integer, cost=costs)

    def _frame(self, blocks: list[Block], **columns: NDArray[Any]) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"name": Names(self._problem.symbols, blocks).all(), **columns})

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
