"""A loaded model: where the Python API begins."""

from __future__ import annotations

import operator
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from mathprog_core.interruption import recording_signals
from mathprog_core.parsing.parser import parse_model
from mathprog_core.solver.options import OptionValue, SolverOptions
from mathprog_core.source import Source
from mathprog_core.tables.connections import named_connection
from mathprog_core.text import make_source, read_source
from mathprog_io._engines import (
    EngineOrUrl,
    database_location,
    is_engine_or_url,
    refuse_connection_object,
)
from mathprog_io._inputs import DataSource, check_table_options, read_inputs
from mathprog_io._listener import Listener
from mathprog_io._locations import FilePath, Location, is_location, output_path
from mathprog_io._logging import LoggingListener, log_written
from mathprog_io._matrix import Matrix
from mathprog_io._result import Result
from mathprog_io._run import Plan, Run, open_exchange
from mathprog_io._summary import written_lines

if TYPE_CHECKING:
    import pandas as pd
    from _typeshed import SupportsWrite

    from mathprog_io._validation import Validation

Data: TypeAlias = "DataSource | Iterable[DataSource] | None"
Database: TypeAlias = "str | EngineOrUrl"
Dsn: TypeAlias = "Database | Iterable[Database] | Mapping[str, Database] | None"
TableOptions: TypeAlias = Mapping[str, str | float] | None


def load(path: FilePath) -> Model:
    """Parse and check the model in a file. Raises `ModelError`."""
    return Model(read_source(path))


def loads(text: str, *, name: str = "model.mod") -> Model:
    """Parse and check a model's text. `name` stands for its file in messages."""
    return Model(make_source(name, text))


class Model:
    """A parsed and checked MathProg model.

    Made by `load` or `loads`. It never changes, so any number of threads may solve it.
    """

    def __init__(self, source: Source) -> None:
        self._tree = parse_model(source)

    def solve(
        self,
        data: Data = None,
        *,
        dsn: Dsn = None,
        time_limit: float | None = None,
        mip_gap: float | None = None,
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
        scenario: str | None = None,
        table_options: TableOptions = None,
    ) -> Result:
        """Run the whole model, its table statements included.

        `data` is a data file, a mapping of names to values, or a list of these. A mapping
        overrides files and tables. `dsn` is what `--dsn` takes, or a mapping of names to URLs.
        A SQLAlchemy Engine or URL serves wherever a database's URL does.
        `relax` drops integrality. `solver` is "highs", "gurobi" or "cplex", and `solver_options`
        holds its own options; `highs` does so for HiGHS.

        Nothing is printed: `display` and `printf` text is kept in the result, or else written to
        the stream `display`. The stream `log` takes the solver's log.

        `save_solution` appends the run to a database, a folder or a workbook, labelled `scenario`.
        `save_only` and `skip_zeros` choose what is stored. `table_options` are driver options for
        the tables of `data` and `save_solution`, as in `{"schema": "plan"}`.

        A fault raises `MathProgError`. Having no solution is not a fault: see `Result.status`.
        """
        keeper = _Keeper(display)
        options = SolverOptions(
            time_limit, mip_gap, relax, highs or {}, _writer(log), solver, solver_options or {}
        )
        saving, driver_options = None, _table_options(table_options)
        sources = _sources(data)
        check_table_options(driver_options, sources, save_solution)
        if save_solution is not None:
            from mathprog_io._storage.opening import open_target
            from mathprog_io._storage.saving import Saving

            target = open_target(save_solution, driver_options)
            saving = Saving(target, save_only, skip_zeros, scenario)
        elif save_only or skip_zeros or scenario:
            raise ValueError("save_only, skip_zeros and scenario need save_solution")
        run = self._run(Plan(options, saving=saving), sources, dsn, driver_options, seed, keeper)
        data_files = [os.fspath(each) for each in sources if isinstance(each, str | os.PathLike)]
        return Result(run, "".join(keeper.output), keeper.warnings, data_files)

    def matrix(
        self,
        data: Data = None,
        *,
        dsn: Dsn = None,
        seed: int = 1,
        table_options: TableOptions = None,
    ) -> Matrix:
        """Run the statements above `solve`, and return the problem without solving it."""
        keeper, sources, options = _Keeper(None), _sources(data), _table_options(table_options)
        check_table_options(options, sources)
        run = self._run(Plan(stop_before_solving=True), sources, dsn, options, seed, keeper)
        assert run.problem
        return Matrix(run.problem, keeper.warnings)

    @recording_signals()
    def validate(
        self,
        data: Data = None,
        *,
        dsn: Dsn = None,
        seed: int = 1,
        table_options: TableOptions = None,
    ) -> Validation:
        """Find all the faults in the data, where `solve` stops at the first. Nothing is written.

        Only a data file, folder, workbook or database that cannot be opened raises an error.
        """
        from mathprog_io._validation import validate

        keeper, sources, options = _Keeper(None), _sources(data), _table_options(table_options)
        check_table_options(options, sources)
        found = validate(self._tree, sources, _bindings(dsn), options, _seed(seed), keeper)
        found.warnings = keeper.warnings
        return found

    def export(
        self,
        data: Data = None,
        *,
        to: Location,
        dsn: Dsn = None,
        table_options: TableOptions = None,
    ) -> dict[str, str]:
        """Write the input sets and parameters to a database, a folder or a workbook.

        `solve(data=to)` reads them back. Returns the name of each object's table.
        """
        from mathprog_io._storage.exporting import export
        from mathprog_io._storage.opening import open_target

        keeper, sources, options = _Keeper(None), _sources(data), _table_options(table_options)
        check_table_options(options, sources, to)
        target = open_target(to, options)
        exchange = open_exchange(_bindings(dsn), keeper)
        with recording_signals():
            names = export(*read_inputs(self._tree, sources, keeper, options), exchange, target)
        log_written(exchange.committed)
        for message in keeper.warnings:
            warnings.warn(message, stacklevel=2)
        return names

    @recording_signals()
    def sweep(
        self,
        data: Data = None,
        *,
        scenarios: Location | pd.DataFrame | Mapping[str, Mapping[str, Any]],
        save_solution: Location,
        scenario_table: str | None = None,
        save_only: str | Sequence[str] = (),
        skip_zeros: bool = False,
        output_folder: FilePath = "sweep-output",
        workers: int | None = None,
        scheduler: str | None = None,
        dsn: Dsn = None,
        time_limit: float | None = None,
        mip_gap: float | None = None,
        relax: bool = False,
        highs: Mapping[str, OptionValue] | None = None,
        solver: str = "highs",
        solver_options: Mapping[str, OptionValue] | None = None,
        seed: int = 1,
        table_options: TableOptions = None,
    ) -> pd.DataFrame:
        """Solve each scenario on Dask and store it, unless an earlier sweep has.

        Returns a row for each, with `scenario`, `status`, `objective`, `run_id`, `message` and
        `skipped`. A scenario's fault gives it the status "error", and raises nothing.
        """
        import pandas as pd

        from mathprog_io._storage.opening import open_target
        from mathprog_io._storage.results import selection_of
        from mathprog_io._sweep.scenarios import read_scenarios
        from mathprog_io._sweep.sweeping import Sweep, SweepSettings

        keeper, sources, options = _Keeper(None), _sources(data), _table_options(table_options)
        settings = SweepSettings(
            open_target(save_solution, options),
            selection_of(save_only, skip_zeros),
            output_path(output_folder),
            SolverOptions(
                time_limit,
                mip_gap,
                relax,
                dict(highs or {}),
                None,
                solver,
                dict(solver_options or {}),
            ),
            _seed(seed),
            workers,
            scheduler,
        )
        listed = read_scenarios(scenarios, scenario_table, self._tree, keeper.notify, options)
        all_data = [*sources, *(scenario.data for scenario in listed)]
        scenario_source = scenarios if is_location(scenarios) else None
        check_table_options(options, all_data, save_solution, scenario_source)
        sweep = Sweep(self._tree, listed, settings, keeper)
        sweep.carry_out(sources, _bindings(dsn), options)
        for message in keeper.warnings:
            warnings.warn(message, stacklevel=2)
        return pd.DataFrame(sweep.summary()).astype({"objective": float})

    def __repr__(self) -> str:
        return f"<mathprog_io.Model {self._tree.source.name}>"

    def _repr_html_(self) -> str:
        from mathprog_io._report.notebook import model_html

        return model_html(self._tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._tree.source,)  # a syntax tree may be too deep to pickle

    def _run(
        self,
        plan: Plan,
        sources: list[DataSource],
        dsn: Dsn,
        table_options: Mapping[str, str],
        seed: int,
        listener: Listener,
    ) -> Run:
        exchange, seed = open_exchange(_bindings(dsn), listener), _seed(seed)
        try:
            with recording_signals():
                model, data = read_inputs(self._tree, sources, listener, table_options)
                run = Run(model, data, exchange, listener, seed)
                run.carry_out(plan)
        except BaseException as failure:
            if lines := written_lines(exchange.committed):
                failure.add_note(f"Already written, and not undone: {'; '.join(lines)}")
            raise
        finally:
            log_written(exchange.committed)
        return run


class _Keeper(LoggingListener):
    """Keeps a run's output and warnings for its result."""

    def __init__(self, display: SupportsWrite[str] | None) -> None:
        super().__init__()
        self.output: list[str] = []
        self.warnings: list[str] = []
        self._write = _writer(display) or self.output.append

    def display(self, text: str) -> None:
        self._write(text)

    def notify(self, message: str) -> None:
        super().notify(message)
        self.warnings.append(message)


def _writer(stream: SupportsWrite[str] | None) -> Callable[[str], Any] | None:
    if stream is not None and not hasattr(stream, "write"):
        raise TypeError(f"display and log take a stream such as sys.stdout, not {stream!r}")
    return None if stream is None else stream.write


def _seed(seed: int) -> int:
    """NumPy's integers would overflow in the generator, and hash differently in a sweep."""
    try:
        return operator.index(seed)
    except TypeError:
        raise TypeError(f"seed takes an integer, not {seed!r}") from None


def _table_options(options: TableOptions) -> dict[str, str]:
    if not isinstance(options, Mapping | None):
        raise TypeError(f"table_options takes a mapping of names to values, not {options!r}")
    return {str(name): str(value) for name, value in (options or {}).items()}


def _sources(data: Any) -> list[DataSource]:
    if data is None:
        return []
    is_single = is_location(data) or isinstance(data, bytes | Mapping) or hasattr(data, "iloc")
    return [data] if is_single or not isinstance(data, Iterable) else list(data)


def _bindings(dsn: Any) -> list[str]:
    if dsn is None:
        return []
    if isinstance(dsn, Mapping):
        return [named_connection(name, _connection(each)) for name, each in dsn.items()]
    is_single = is_location(dsn) or not isinstance(dsn, Iterable)
    return [_connection(dsn)] if is_single else list(map(_connection, dsn))


def _connection(database: object) -> str:
    if is_engine_or_url(database):
        return database_location(database)
    if not isinstance(database, str):
        refuse_connection_object(database)
        kind = type(database).__name__
        raise TypeError(f"dsn takes a URL or a SQLAlchemy Engine, not an object of type {kind}")
    return database
