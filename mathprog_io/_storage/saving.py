"""`--save-solution` for a single run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mathprog_core.syntax.statements import CheckedModel, Parameter, SetDeclaration
from mathprog_io._run import Run
from mathprog_io._storage import results
from mathprog_io._storage.store import SolutionStore
from mathprog_io._storage.table_inputs import may_use_database
from mathprog_io._storage.tables import Tables
from mathprog_io._storage.target import Target


class Saving:
    """Where a run is to be stored, and what of it."""

    def __init__(
        self, target: Target, only: str | Sequence[str], skip_zeros: bool, scenario: str | None
    ) -> None:
        self.selection = results.selection_of(only, skip_zeros)
        self._target = target
        self._scenario = None if scenario is None else str(scenario)  # a date, say

    def probe(self, run: Run) -> None:
        """Fail before the solve if the target cannot take this problem's tables."""
        with run.exchange.unit_of_work() as unit:
            store = SolutionStore(self._target, unit, data_names(run.model))
            store.probe(results.result_tables(run, self.selection, None))

    @contextmanager
    def along_with(self, run: Run) -> Iterator[None]:
        """Store the run after the block, in one unit of work with all that the block writes."""
        solution, run_id = run.solution, results.new_run_id()
        assert solution
        with run.exchange.unit_of_work() as unit:
            if self._target.has_transactions and any(map(may_use_database, run.model.statements)):
                # The model's tables may share the transaction, whose snapshot must follow the lock.
                if solution.status.has_solution:
                    run.announce_report()
                Tables(self._target, unit).lock()
            yield
            record = {
                **results.new_record(run.model, run.seed, self.selection, self._scenario),
                **results.outcome_fields(run),
                "run_id": run_id,
            }
            has_solution = solution.status.has_solution
            tables = results.result_tables(run, self.selection, solution) if has_solution else []
            store = SolutionStore(self._target, unit, data_names(run.model))
            store.append([results.StoredRun(record, tables)])
        if self._target.has_transactions or not unit.has_set_files_aside:
            store.tables.summarise(run.exchange.committed)
            run.run_id = run_id


def data_names(model: CheckedModel) -> list[str]:
    declarations = model.declarations.items()
    return [name for name, each in declarations if isinstance(each, SetDeclaration | Parameter)]
