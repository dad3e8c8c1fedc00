"""The solution store: appends runs to a target's tables, and never changes an earlier run.

A run has a record, and a table for each variable and constraint.
"""

import json
import math
import os
import time
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError, TableError, nearest_name_hint
from mathprog_core.matrix.problem import Block
from mathprog_core.matrix.solution import Solution
from mathprog_core.redaction import redact, redact_source
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import CheckedModel, Constraint, TableOut, Variable
from mathprog_core.tables.access import Columns
from mathprog_core.tables.columns import coded
from mathprog_core.tables.contract import Coded
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.registry import load_driver
from mathprog_io._inputs.lineage import matrix_hash
from mathprog_io._model.objects import DataObject, folded, key_columns, key_sets, split_names
from mathprog_io._model.table_statements import may_use_database
from mathprog_io._request.request import Request
from mathprog_io._results.members import Subscript
from mathprog_io._results.outcome import Outcome, new_run_id, timestamp
from mathprog_io._targets import catalogue, lineage
from mathprog_io._targets.lineage import SUBSCRIPT, Input, Lineage, content_hash
from mathprog_io._targets.tables import EXPORT, Destination, Row, Tables
from mathprog_io._targets.target import DATA_LIST, RUNS, SOLUTION_LIST, Target, open_target

ERROR = "error"
_LONGEST_MESSAGE = 4000
_LONGEST_SETTING = 480  # as for other inputs
_SUBSCRIPTS = slice(1, -2)  # between run_id, and value and dual


class ResultTable(NamedTuple):
    """One run's rows for an object, without the `run_id` column.

    `kind` is variable, constraint, objective, or table for a `table OUT` statement.
    """

    name: str
    kind: str
    fields: list[str]
    batches: list[Columns]


class StoredRun(NamedTuple):
    """A run as it is stored: its row of `mathprog_runs`, and its rows of the other tables."""

    record: Row
    tables: Sequence[ResultTable] = ()
    lineage: Lineage | None = None


class Selection(NamedTuple):
    """What is stored of a run. `only` holds names or patterns such as `Total*`; none means all."""

    only: Sequence[str] = ()
    skip_zeros: bool = False

    def keeps(self, name: str) -> bool:
        return not self.only or any(fnmatchcase(name, pattern) for pattern in self.only)

    def check(self, model: CheckedModel, *, with_tables: bool = False) -> None:
        kinds = Variable | Constraint | TableOut if with_tables else Variable | Constraint
        names = [getattr(each, "name", "") for each in model.statements if isinstance(each, kinds)]
        for pattern in self.only:
            if not any(fnmatchcase(name, pattern) for name in names):
                message = f"cannot save {pattern}: no variable or constraint has that name"
                raise ModelError(message, None, nearest_name_hint(pattern, names))


def selection_of(only: str | Sequence[str], skip_zeros: bool) -> Selection:
    return Selection(sorted(set(split_names(only))), skip_zeros)


def digest(text: str) -> str:
    return content_hash(text.encode(errors="backslashreplace"))


def new_record(model: CheckedModel, seed: int, selection: Selection, scenario: str | None) -> Row:
    """The part of a record that is known before the run."""
    # The text above the data section and the tables files, with stars for any password.
    text = "\0".join(redact_source(each, 0, len(each)) for each in model.texts)
    return dict.fromkeys(catalogue.RUN_FIELDS) | {
        "scenario": scenario,
        "model": os.path.basename(model.source.name),
        "model_hash": digest(text),
        "seed": seed,
        "zeros": "skipped" if selection.skip_zeros else "kept",
        "format_version": catalogue.FORMAT_VERSION,
    }


def outcome_fields(run: Outcome) -> dict[str, Any]:
    solution = run.solution
    assert solution
    message = run.explanation or (solution.stopped_by and f"Stopped by the {solution.stopped_by}.")
    return _ending(solution.status.value, message, run.started) | {
        "run_id": run.instance.history.facts.get("run_id"),
        "objective": solution.objective if solution.status.has_solution else None,
        **{f"{stage}_seconds": round(seconds, 4) for stage, seconds in run.seconds.items()},
    }


def lineage_fields(run: Outcome, with_matrix: bool) -> dict[str, Any]:
    assert run.solution
    gap = run.solution.proved_gap
    hashed = matrix_hash(run.problem) if with_matrix else None
    return {"gap": gap if math.isfinite(gap) else None, "matrix_hash": hashed}


def failure_fields(message: str, started: float) -> dict[str, Any]:
    return _ending(ERROR, message, started)


def with_run_id(record: Row) -> Row:
    """The record under the id that its tables files were given, or else under a new one."""
    return {**record, "run_id": record["run_id"] or new_run_id()}


def result_tables(run: Outcome, selection: Selection) -> list[ResultTable]:
    """Before the solve the tables have no rows, but their columns know their symbols."""
    blocks = {b.declaration: b for b in (*run.problem.column_blocks, *run.problem.row_blocks)}
    tables = []
    for name, declaration in run.model.declarations.items():
        if isinstance(declaration, Variable | Constraint) and selection.keeps(name):
            keys = key_columns(declaration, ["run_id", "value", "dual"])
            if block := blocks.get(declaration):
                columns = _columns(block, run.symbols, run.solution, selection.skip_zeros)
            else:
                columns = [*[Coded([], np.empty(0, int))] * len(keys), np.empty(0), np.empty(0)]
            fields = [*keys, "value", "dual"]
            tables.append(ResultTable(name, declaration.noun, fields, [columns]))
    return tables


def subscript_rows(run: Outcome, selection: Selection) -> Iterator[Input]:
    """What a variable's table does not tell: each subscript's set, and the symbols of its zeros."""
    for block in run.problem.column_blocks:
        subscripts = block.subscripts() if selection.skip_zeros else []
        for place, set_name in enumerate(key_sets(block.declaration)):
            name, text = f"{block.declaration.name}.{place + 1}", ""
            if selection.skip_zeros:
                symbols: Any = Subscript.of("", "", subscripts[place], run.symbols).symbols
                is_even = str not in set(map(type, symbols)) and len(set(np.diff(symbols))) == 1
                span = is_even and {"start": symbols[0], "stop": symbols[-1], "num": len(symbols)}
                text = json.dumps(span or symbols[:_LONGEST_SETTING], separators=(",", ":"))
            setting = text if 0 < len(text) <= _LONGEST_SETTING and redact(text) == text else None
            yield Input(SUBSCRIPT, name, set_name or None, None, None, setting, digest(text))


def _columns(
    block: Block, symbols: Symbols, solution: Solution | None, skip_zeros: bool
) -> Columns:
    keys = [symbols.distinct(codes) for codes in block.subscripts()]
    if solution is None:
        return [*(Coded(values, ids[:0]) for values, ids in keys), np.empty(0), np.empty(0)]
    is_variable = isinstance(block.declaration, Variable)
    found = solution.columns if is_variable else solution.rows
    span = slice(block.start, block.start + block.size)
    values = found.values[span] + 0.0
    # The language gives a MIP duals of 0, which would pass for prices.
    duals = np.full(block.size, np.nan) if solution.kind == "mip" else found.duals[span] + 0.0
    kept: Any = slice(None)
    if skip_zeros:  # a balance has the value 0, and its price is what people look for
        kept = values != 0 if is_variable else (values != 0) | (abs(duals) > 0)
    return [*(Coded(distinct, ids[kept]) for distinct, ids in keys), values[kept], duals[kept]]


def _ending(status: str, message: str | None, started: float) -> dict[str, Any]:
    return {
        "status": status,
        "message": redact(message)[:_LONGEST_MESSAGE].replace("\0", "") if message else None,
        "started": timestamp(started),
        "finished": timestamp(time.time()),
    }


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

    def check_columns(self, tables: Sequence[ResultTable]) -> None:
        """Raise `TableError` if a table that is there has other columns."""
        for table in tables:
            self._destination(table)

    def check_symbols(self, tables: Sequence[ResultTable]) -> None:
        """Likewise, and also if text would go to a column of numbers."""
        for table in tables:
            stored = self._destination(table)
            self.tables.numeric_fields(stored._replace(columns=stored.columns[1:]), table.batches)

    def probe(self, tables: Sequence[ResultTable] = ()) -> None:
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

    def append(self, runs: Sequence[StoredRun]) -> None:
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

    def _destination(self, table: ResultTable) -> Destination:
        """A variable that has become a constraint gets another table, listed as that."""
        key, fields = (table.name, table.kind), ["run_id", *table.fields]
        passed_over: list[str] = []
        while key not in self._names:
            taken = [*self._names.values(), *self._exported, *passed_over]
            [name] = self.tables.table_names([table.name], taken)
            # The table of `set X` may have been made by hand, where `var x` would go.
            is_for_data = folded(name) in self._data_tables
            existing = self.tables.columns(name, fields) if is_for_data else None
            if existing is None or "run_id" in existing:
                self._names[key] = name
            passed_over.append(name)
        name = self._names[key]
        if name not in self._destinations:
            subscripts = None if table.kind == "table" else _SUBSCRIPTS
            self._destinations[name] = self.tables.destination(name, fields, subscripts)
        return self._destinations[name]

    @cached_property
    def _exported(self) -> list[str]:
        """Read only if needed: MySQL may deny a login even a table that is not there."""
        return catalogue.listed_tables(self.tables, DATA_LIST)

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
        self._selection = selection_of(request.save_only, request.skip_zeros)
        self._selection.check(model)
        scenario = None if request.scenario is None else str(request.scenario)  # a date, say
        self._record = new_record(model, request.seed, self._selection, scenario)

    def probe(self, run: Outcome) -> None:
        """Fail before the solve if the target cannot take this problem's tables."""
        with self._exchange.unit_of_work():
            store = SolutionStore(self._target, self._exchange, run.model)
            store.probe(result_tables(run, self._selection))
            self._has_lineage = store.probe_lineage(self._request.save_inputs)

    def lock_early(self, run: Outcome) -> None:
        """The model's tables may share the transaction, whose snapshot must follow the lock."""
        if self._is_connected and any(map(may_use_database, run.model.statements)):
            run.instance.announce(self._exchange, run.model.below_solve if run.solved else ())
            Tables(self._target, self._exchange).lock()

    def append(self, run: Outcome, inputs: Sequence[Input]) -> None:
        record = with_run_id({**self._record, **outcome_fields(run)})
        self._run_id: str = record["run_id"]
        self._unit = self._exchange.unit
        tables = result_tables(run, self._selection) if run.solved else []
        solver = None if self._request.read_solution else self._request.solver
        fields = lineage_fields(run, self._request.save_inputs) | {"solver": solver}
        inputs = [*inputs, *subscript_rows(run, self._selection)]
        traced = Lineage(fields, inputs) if self._has_lineage else None
        self._store = SolutionStore(self._target, self._exchange, run.model)
        self._store.append([StoredRun(record, tables, traced)])

    def committed_id(self) -> str | None:
        """After the commit, the run's id, unless its files had to be set aside."""
        if self._unit.staging.is_set_aside and not self._is_connected:
            return None
        self._store.tables.summarise()
        return self._run_id
