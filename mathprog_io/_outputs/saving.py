"""`--save-solution` for a single run."""

from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.registry import load_driver
from mathprog_io._model.table_statements import may_use_database
from mathprog_io._outputs import stored_runs
from mathprog_io._outputs.store import SolutionStore
from mathprog_io._request.request import Request
from mathprog_io._results.outcome import Outcome
from mathprog_io._targets.tables import Tables
from mathprog_io._targets.target import open_target


class Saving:
    """Stores one run: `probe` before the solve, and `append` in the unit of work below it."""

    def __init__(self, model: CheckedModel, request: Request, exchange: Exchange) -> None:
        assert request.save_solution is not None
        self._exchange = exchange
        self._target = open_target(request.save_solution, request.table_options)
        self._is_connected = load_driver(self._target.driver).uses_connection
        self._selection = stored_runs.selection_of(request.save_only, request.skip_zeros)
        self._selection.check(model)
        scenario = None if request.scenario is None else str(request.scenario)  # a date, say
        self._record = stored_runs.new_record(model, request.seed, self._selection, scenario)

    def probe(self, run: Outcome) -> None:
        """Fail before the solve if the target cannot take this problem's tables."""
        with self._exchange.unit_of_work():
            store = SolutionStore(self._target, self._exchange, run.model)
            store.probe(stored_runs.result_tables(run, self._selection))

    def lock_early(self, run: Outcome) -> None:
        """The model's tables may share the transaction, whose snapshot must follow the lock."""
        if self._is_connected and any(map(may_use_database, run.model.statements)):
            run.instance.announce(self._exchange, run.model.below_solve if run.solved else ())
            Tables(self._target, self._exchange).lock()

    def append(self, run: Outcome) -> None:
        self._run_id, self._unit = stored_runs.new_run_id(), self._exchange.unit
        record = {**self._record, **stored_runs.outcome_fields(run), "run_id": self._run_id}
        tables = stored_runs.result_tables(run, self._selection) if run.solved else []
        self._store = SolutionStore(self._target, self._exchange, run.model)
        self._store.append([stored_runs.StoredRun(record, tables)])

    def committed_id(self) -> str | None:
        """After the commit, the run's id, unless its files had to be set aside."""
        if self._unit.has_set_files_aside and not self._is_connected:
            return None
        self._store.tables.summarise()
        return self._run_id
