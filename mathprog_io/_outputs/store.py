"""The solution store: appends runs to a target's tables, and never changes an earlier run."""

from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from mathprog_core.errors import TableError
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.tables.access import Columns
from mathprog_core.tables.columns import coded
from mathprog_core.tables.contract import Coded
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.registry import load_driver
from mathprog_io._model.objects import DataObject, folded
from mathprog_io._model.table_statements import may_use_database
from mathprog_io._outputs import stored_runs
from mathprog_io._request.request import Request
from mathprog_io._results.outcome import Outcome
from mathprog_io._targets import catalogue, lineage
from mathprog_io._targets.journal import EXPORT
from mathprog_io._targets.tables import Destination, Tables
from mathprog_io._targets.target import DATA_LIST, RUNS, SOLUTION_LIST, Target, open_target

_SUBSCRIPTS = slice(1, -2)  # between run_id, and value and dual


class SolutionStore:
    """A target's stored runs during one unit of work, in which other writers wait.

    `records` are in the order of storing. The tables of the model's sets and parameters may lie in
    the target too.
    """

    def __init__(self, target: Target, exchange: Exchange, model: CheckedModel) -> None:
        self.tables = tables = Tables(target, exchange)
        tables.lock()
        self._journal = tables.journal()
        self.records = catalogue.stored_runs(tables)
        self._lists = [
            tables.destination(RUNS, list(catalogue.RUN_FIELDS)),
            tables.destination(SOLUTION_LIST, list(catalogue.LIST_FIELDS)),
        ]
        self._names: dict[tuple[str, str], str] = {
            (row["object"], row["kind"]): row["table_name"]
            for row in catalogue.stored_objects(tables)
        }
        data_names = [n for n, each in model.declarations.items() if isinstance(each, DataObject)]
        self._data_tables = set(map(folded, tables.table_names(data_names)))
        self._listed = set(self._names)
        self._destinations: dict[str, Destination] = {}

    def check_columns(self, tables: Sequence[stored_runs.ResultTable]) -> None:
        """Raise `TableError` if a table that is there has other columns."""
        for table in tables:
            self._destination(table)

    def check_symbols(self, tables: Sequence[stored_runs.ResultTable]) -> None:
        """Likewise, and also if text would go to a column of numbers."""
        for table in tables:
            stored = self._destination(table)
            self.tables.numeric_fields(stored._replace(columns=stored.columns[1:]), table.batches)

    def probe(self, tables: Sequence[stored_runs.ResultTable] = ()) -> None:
        """Raise `TableError` if the driver sees that these tables cannot be written or made."""
        self.check_symbols(tables)
        wanted = [*self._lists, *map(self._destination, tables)]
        existing = [each for each in wanted if each.existing]
        new = [each for each in wanted if not each.existing]
        for name, _, columns in [*existing, *new[:1]]:  # whoever may make one table may make all
            self.tables.probe(name, columns)

    def probe_lineage(self, with_contents: bool) -> bool:
        """Whether the lineage can be stored. Only `with_contents` is it an error if not.

        This comes last in its unit of work, which a refused query may spoil.
        """
        wanted = {n: f for n, f in lineage.FIELDS.items() if with_contents or n != lineage.CONTENTS}
        try:
            for name, fields in wanted.items():
                self.tables.probe(name, self.tables.destination(name, [*fields]).columns)
                lineage.check_readable(self.tables, name)
        except TableError as error:
            if with_contents:
                problem = f"--save-inputs needs the tables {', '.join(wanted)}: {error.message}"
                raise TableError(problem, None, *error.hints) from None
            self.tables.warn(f"the run is stored without its lineage: {error.message}")
            self.tables.exchange.restart(commits=False)
            return False
        return True

    def append(self, runs: Sequence[stored_runs.StoredRun]) -> None:
        """The records are staged last, so that a run with a record is whole even in a folder."""
        if self._journal:
            left = self._journal.unfinished - {EXPORT}
            self._remove_rows(left - {record["run_id"] for record in self.records})
            self._journal.settled |= left
            self._journal.begun |= {run.record["run_id"] for run in runs}
        batches: dict[str, list[Columns]] = {}
        for run in runs:
            for table in run.tables:
                batches.setdefault(self._destination(table).name, []).extend(
                    [Coded([run.record["run_id"]], np.zeros(len(batch[0]), int)), *batch]
                    for batch in table.batches
                )
        if listed := [
            {"object": key[0], "kind": key[1], "table_name": name}
            for key, name in self._names.items()
            if key not in self._listed and name in batches
        ]:
            self.tables.write_rows(SOLUTION_LIST, catalogue.LIST_FIELDS, listed, "append")
        for name, some in batches.items():
            stored = self._destinations[name]
            if stored.existing is None or any(len(batch[0]) for batch in some):
                self.tables.write(stored, some, "append")
        if traced := {run.record["run_id"]: run.lineage for run in runs if run.lineage}:
            lineage.append_lineage(self.tables, traced)
        cut = cache(partial(self.tables.cut, RUNS, "message"))
        records = [{**run.record, "message": cut(run.record["message"])} for run in runs]
        self.tables.write_rows(RUNS, catalogue.RUN_FIELDS, records, "append")

    def _destination(self, table: stored_runs.ResultTable) -> Destination:
        """A variable that has become a constraint gets another table, listed as that."""
        key, fields = (table.name, table.kind), ["run_id", *table.fields]
        if key not in self._names:
            self._names[key] = self._new_name(table.name, fields)
        name = self._names[key]
        if name not in self._destinations:
            subscripts = None if table.kind == "table" else _SUBSCRIPTS
            self._destinations[name] = self.tables.destination(name, fields, subscripts)
        return self._destinations[name]

    @cached_property
    def _exported(self) -> list[str]:
        """Read only if needed: MySQL may deny a login even a table that is not there."""
        return catalogue.listed_tables(self.tables, DATA_LIST)

    def _new_name(self, wanted: str, fields: list[str]) -> str:
        taken = [*self._names.values(), *self._exported]
        while True:
            [name] = self.tables.table_names([wanted], taken)
            # The table of `set X` may have been made by hand, where `var x` would go.
            is_for_data = folded(name) in self._data_tables
            existing = self.tables.columns(name, fields) if is_for_data else None
            if existing is None or "run_id" in existing:
                return name
            taken.append(name)

    def _remove_rows(self, run_ids: set[str]) -> None:
        """Take out what a killed writer left of runs that never got their record."""
        tables = self.tables
        ours = lineage.LINEAGE, lineage.READS
        for name in [*catalogue.listed_tables(tables, SOLUTION_LIST), *ours] if run_ids else ():
            existing = tables.columns(name, ["run_id"])
            fields, symbols = list(existing or ()), Symbols()
            if "run_id" not in fields:
                continue
            codes = tables.read(name, [], fields, symbols).codes
            kept = ~np.isin(codes["run_id"], symbols.encode_texts(list(run_ids)))
            if not kept.all():
                columns = [tables.symbols_in(codes[field][kept], symbols) for field in fields]
                batch = [coded(column, symbols) for column in columns]
                tables.write(Destination(name, existing, fields), [batch], "replace")


class Saving:
    """Stores one run: `probe` before the solve, and `append` in the unit of work below it."""

    def __init__(self, model: CheckedModel, request: Request, exchange: Exchange) -> None:
        assert request.save_solution is not None
        self._exchange, self._request = exchange, request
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
            self._has_lineage = store.probe_lineage(self._request.save_inputs)

    def lock_early(self, run: Outcome) -> None:
        """The model's tables may share the transaction, whose snapshot must follow the lock."""
        if self._is_connected and any(map(may_use_database, run.model.statements)):
            run.instance.announce(self._exchange, run.model.below_solve if run.solved else ())
            Tables(self._target, self._exchange).lock()

    def append(self, run: Outcome, inputs: Sequence[lineage.Input]) -> None:
        record = stored_runs.with_run_id({**self._record, **stored_runs.outcome_fields(run)})
        self._run_id: str = record["run_id"]
        self._unit = self._exchange.unit
        tables = stored_runs.result_tables(run, self._selection) if run.solved else []
        solver = None if self._request.read_solution else self._request.solver
        fields = stored_runs.lineage_fields(run, self._request.save_inputs) | {"solver": solver}
        inputs = [*inputs, *stored_runs.subscript_rows(run, self._selection)]
        traced = lineage.Lineage(fields, inputs) if self._has_lineage else None
        self._store = SolutionStore(self._target, self._exchange, run.model)
        self._store.append([stored_runs.StoredRun(record, tables, traced)])

    def committed_id(self) -> str | None:
        """After the commit, the run's id, unless its files had to be set aside."""
        if self._unit.staging.is_set_aside and not self._is_connected:
            return None
        self._store.tables.summarise()
        return self._run_id
