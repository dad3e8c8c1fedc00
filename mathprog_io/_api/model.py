"""A loaded model: where the Python API begins."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from mathprog_core.solver.options import OptionValue, Progress
from mathprog_core.source import Source
from mathprog_core.text import make_source, read_source
from mathprog_io._api import run
from mathprog_io._api.logger import LoggingListener
from mathprog_io._api.result import Matrix, Result
from mathprog_io._model.sources import parse_sources
from mathprog_io._request.locations import Dsn, FilePath, Location
from mathprog_io._request.request import Data, Only, TableOptions, request_of

if TYPE_CHECKING:
    from threading import Event

    import pandas as pd
    from _typeshed import SupportsWrite

    from mathprog_io._api.instance import Instance
    from mathprog_io._api.validation import Validation

TablesFiles: TypeAlias = "FilePath | Iterable[FilePath] | None"


def load(path: FilePath, *, tables: TablesFiles = None) -> Model:
    """Parse and check the model in a file, with any tables files. Raises `ModelError`."""
    return Model(read_source(path), *_read_tables_files(tables))


def loads(text: str, *, name: str = "model.mod", tables: TablesFiles = None) -> Model:
    """As `load`, for a model's text. `name` stands for its file in messages."""
    return Model(make_source(name, text), *_read_tables_files(tables))


def _read_tables_files(tables: TablesFiles) -> list[Source]:
    paths = [tables] if isinstance(tables, str | os.PathLike) else tables or ()
    return list(map(read_source, paths))


class Model:
    """A parsed and checked MathProg model.

    Made by `load` or `loads`. It never changes, so any number of threads may solve it.
    """

    _job_fields: Mapping[str, Any] = {}  # what a job adds to the request that a method makes

    def __init__(self, *sources: Source) -> None:
        self._tree = parse_sources(sources)

    def solve(
        self,
        data: Data = None,
        *,
        patch: Data = None,
        only: Only = None,
        dsn: Dsn = None,
        time_limit: float | None = None,
        mip_gap: float | None = None,
        require_gap: float | None = None,
        objective: str | None = None,
        relax: bool = False,
        highs: Mapping[str, OptionValue] | None = None,
        solver: str = "highs",
        solver_options: Mapping[str, OptionValue] | None = None,
        seed: int = 1,
        display: SupportsWrite[str] | None = None,
        log: SupportsWrite[str] | None = None,
        save_solution: Location | None = None,
        save_only: str | Sequence[str] = (),
        skip_zeros: bool = False,
        save_inputs: bool = False,
        scenario: str | None = None,
        table_options: TableOptions = None,
        read_solution: FilePath | None = None,
        dry_run: bool = False,
        progress: Callable[[Progress], object] | None = None,
        cancel: Event | None = None,
    ) -> Result:
        """Run the whole model, its table statements included.

        `data` is a data file, a mapping of names to values, or a list of these. A mapping
        overrides files and tables. `dsn` is what `--dsn` takes, or a mapping of names to URLs.
        A SQLAlchemy Engine or URL serves wherever a database's URL does.
        `patch` is laid over the data member by member, and `only` narrows sets, as in
        `{"YEAR": range(2020, 2031)}`. `objective` names the one to optimise, in place of the first.
        A solution that is not proved to be within `require_gap` counts as none.
        `relax` drops integrality. `solver` is "highs", "gurobi" or "cplex", and `solver_options`
        holds its own options; `highs` does so for HiGHS.

        Nothing is printed: `display` and `printf` text is kept in the result, or else written to
        the stream `display`. The stream `log` takes the solver's log.

        `save_solution` appends the run to a database, a folder or a workbook, labelled `scenario`.
        `save_only` and `skip_zeros` choose what is stored, and `save_inputs` adds the model and its
        data. `table_options` are driver options for the tables of `data` and `save_solution`, as in
        `{"schema": "plan"}`.

        `read_solution` is a file in glpsol's plain text format, which is taken in place of a solve.
        A `dry_run` changes nothing: see `Result.changes` and `Result.tables`.

        `progress` is called with a `Progress` at each stage, and while the solver runs. Setting the
        event `cancel` stops the run, which then raises `CancelledError`.

        A fault raises `MathProgError`. Having no solution is not a fault: see `Result.status`.
        """
        request, listener = request_of(locals()), LoggingListener(locals())
        with listener.working():
            return Result(run.run(self._tree, request, listener), listener)

    def instance(self, data: Data = None, **options: Any) -> Instance:
        """Generate the problem and keep it, to be changed and solved again. Nothing is written.

        It takes the arguments of `solve` but `read_solution`, and `warm_start`, which is True.
        """
        from mathprog_io._api.instance import Instance

        return Instance(self, data, options)

    def matrix(
        self,
        data: Data = None,
        *,
        patch: Data = None,
        only: Only = None,
        dsn: Dsn = None,
        objective: str | None = None,
        seed: int = 1,
        table_options: TableOptions = None,
    ) -> Matrix:
        """Run the statements above `solve`, and return the problem without solving it."""
        request, listener = request_of(locals(), check=True), LoggingListener()
        with listener.working():
            return Matrix(run.run(self._tree, request, listener).problem, listener.warnings)

    def validate(
        self,
        data: Data = None,
        *,
        patch: Data = None,
        only: Only = None,
        dsn: Dsn = None,
        seed: int = 1,
        table_options: TableOptions = None,
    ) -> Validation:
        """Find all the faults in the data, where `solve` stops at the first. Nothing is written.

        Only a data file, folder, workbook or database that cannot be opened raises an error.
        """
        from mathprog_io._api.validation import validate

        request, listener = request_of(locals()), LoggingListener()
        with listener.working():
            return validate(self._tree, request, listener)

    def export(
        self,
        data: Data = None,
        *,
        to: Location,
        patch: Data = None,
        only: Only = None,
        dsn: Dsn = None,
        table_options: TableOptions = None,
    ) -> dict[str, str]:
        """Write the input sets and parameters to a database, a folder or a workbook.

        `solve(data=to)` reads them back. Returns the name of each object's table.
        """
        request, listener = request_of(locals()), LoggingListener()
        with listener.working():
            names = run.export(self._tree, request, listener)
        listener.issue_warnings()
        return names

    def sweep(
        self,
        data: Data = None,
        *,
        scenarios: Location | pd.DataFrame | Mapping[str, Mapping[str, Any]],
        save_solution: Location,
        scenario_table: str | None = None,
        save_only: str | Sequence[str] = (),
        skip_zeros: bool = False,
        save_inputs: bool = False,
        output_folder: FilePath = "sweep-output",
        workers: int | None = None,
        scheduler: str | None = None,
        patch: Data = None,
        only: Only = None,
        dsn: Dsn = None,
        time_limit: float | None = None,
        mip_gap: float | None = None,
        require_gap: float | None = None,
        objective: str | None = None,
        relax: bool = False,
        highs: Mapping[str, OptionValue] | None = None,
        solver: str = "highs",
        solver_options: Mapping[str, OptionValue] | None = None,
        seed: int = 1,
        table_options: TableOptions = None,
        worth: str | Sequence[str] = (),
        warm_start: bool = True,
    ) -> pd.DataFrame:
        """Solve each scenario on Dask and store it, unless an earlier sweep has.

        Returns a row for each, with `scenario`, `status`, `objective`, `run_id`, `message` and
        `skipped`. A scenario's fault gives it the status "error", and raises nothing.
        `worth` names parameters whose `Result.worth` is stored too, as tables such as `cost_worth`.
        With `warm_start`, a worker's solver begins where its last scenario ended.
        """
        import pandas as pd

        from mathprog_io._sweep.sweeping import Sweep

        request, listener = request_of(locals()), LoggingListener()
        with listener.working():
            sweep = Sweep(self._tree, request, listener)
            sweep.carry_out()
        listener.issue_warnings()
        return pd.DataFrame(sweep.summary()).astype({"objective": float})

    def __repr__(self) -> str:
        return f"<mathprog_io.Model {self._tree.source.name}>"

    def _repr_html_(self) -> str:
        from mathprog_io._results.terminal import model_html

        return model_html(self._tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, self._tree.sources  # a syntax tree may be too deep to pickle
