"""A whole sweep: finds the scenarios that are still to do, has them solved, and stores them."""

import re
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from mathprog_core.errors import MathProgError, TableError
from mathprog_core.extras import install_command
from mathprog_core.solver.options import DEFAULT_SOLVER
from mathprog_core.storage.addresses import within
from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.tables.exchange import Exchange
from mathprog_io._inputs.gathering import check_table_options
from mathprog_io._outputs import store as results
from mathprog_io._outputs.store import ERROR, SolutionStore, StoredRun, failure_fields
from mathprog_io._request.listener import Listener
from mathprog_io._request.locations import output_path
from mathprog_io._request.request import Request
from mathprog_io._sweep.messages import ResultMessage, ScenarioMessage, SweepMessage
from mathprog_io._sweep.scenarios import ScenarioReader, read_scenarios
from mathprog_io._targets.catalogue import dropped_runs, is_swept
from mathprog_io._targets.lineage import Lineage, append_contents
from mathprog_io._targets.tables import Row
from mathprog_io._targets.target import DROPPED, RUNS, open_target
from mathprog_io._version import __version__

_LONGEST_FOLDER_NAME = 80


class Sweep:
    """One sweep of a model over its scenarios.

    `records` has the stored record of each scenario that is done, `skipped` names those that an
    earlier sweep did, and `has_files` says if any wrote text.
    """

    def __init__(self, model: CheckedModel, request: Request, listener: Listener) -> None:
        assert request.save_solution is not None
        self.records: dict[str, Row] = {}
        self.skipped: set[str] = set()
        self.repairs: dict[str, Sequence[dict[str, Any]]] = {}
        self.has_files = False
        self.target = open_target(request.save_solution, request.table_options)
        self._model, self._request, self._listener = model, request, listener
        self._selection = results.selection_of(request.save_only, request.skip_zeros)
        self._folder = output_path(request.output_folder)
        self._scenarios = read_scenarios(
            request.scenarios, request.scenario_table, model, listener.warn, request.table_options
        )
        self._blank = results.new_record(model, request.seed, self._selection, None)
        self._folders = _folder_names([scenario.name for scenario in self._scenarios])
        self._hashes: dict[str, str] = {}
        self._warned: set[str] = set()
        self._writer = Exchange(self._warn)

    def carry_out(self) -> None:
        request, exchange = self._request, self._listener.open_exchange(self._request.dsn)
        self._check_request()
        with self._writer.unit_of_work():
            store = SolutionStore(self.target, self._writer, self._model)
            store.probe()
            self._has_lineage = store.probe_lineage(request.save_inputs)
            latest = _latest(store)
        waiting: dict[str, ScenarioMessage] = {}
        failed: dict[str, ResultMessage] = {}
        with exchange.unit_of_work():
            reader = self._reader = ScenarioReader(self._model, request, exchange, self._listener)
            sources, connected = reader.redacted.sources, reader.redacted.connected
            settings = request.solving(), request.seed, self._selection
            common = SweepMessage(sources, connected, *settings, __version__, request.save_inputs)
            # Where a solve may stop short of the optimum, its start would show in the result.
            is_exact = not (request.mip_gap or common.options.own_options)
            is_exact &= request.time_limit is None
            common = common._replace(warm_start=request.warm_start and is_exact)
            if request.worth:
                from mathprog_io._results.worth import names_to_value

                common = common._replace(worth=names_to_value(self._model, request.worth))
            for scenario in self._scenarios:
                name = scenario.name
                try:
                    inputs = reader.read(scenario)
                except MathProgError as error:
                    failed[name] = ResultMessage(failure_fields(str(error), time.time()))
                    continue
                self._hashes[name] = _input_hash(common, inputs)
                if self._is_done(name, latest.get(name)):
                    self.records[name] = latest[name]
                    self.skipped.add(name)
                else:
                    waiting[name] = inputs
        if self.skipped and request.save_inputs:  # an earlier sweep may have gone without
            done = [each for name in self.skipped for each in self._lineage(name).inputs]
            with self._writer.unit_of_work():
                store = SolutionStore(self.target, self._writer, self._model)
                append_contents(store.tables, done)
        if store.records and self._has_lineage:
            self._mark_dropped(store.records)
        self._keep(failed)
        if waiting:
            cluster = _cluster_module()
            with cluster.connected(request.workers, request.scheduler, len(waiting)) as client:
                for ended in cluster.outcomes(
                    client, common, waiting, reader.packed_data, self._listener
                ):
                    for name, outcome in ended.items():
                        self.repairs[name] = reader.with_places(outcome, waiting[name]).repairs
                        if outcome.profile:
                            self._listener.profiled(f"Scenario {name}: {outcome.profile}")
                    self._keep(ended)

    def _mark_dropped(self, earlier: Sequence[Row]) -> None:
        """List the runs that this sweep no longer has, which no report should call the best."""
        own = {r["run_id"]: r for r in earlier if r["model"] == self._blank["model"]}
        dropped = {k for k, r in own.items() if is_swept(r) and r["scenario"] not in self._folders}
        try:
            with self._writer.unit_of_work():
                tables = SolutionStore(self.target, self._writer, self._model).tables
                before = dropped_runs(tables)
                if (now := (before - own.keys()) | dropped) != before:
                    rows = [{"run_id": each} for each in sorted(now)]
                    tables.write_rows(DROPPED, {"run_id": str}, rows, "replace")
        except TableError as error:
            self._warn(f"the scenarios of earlier sweeps are not marked: {error.message}")

    def summary(self) -> list[dict[str, Any]]:
        """A row for each scenario that is done, in the order in which they were given."""
        fields = ("scenario", "status", "objective", "run_id", "message")
        return [
            {field: self.records[name][field] for field in fields}
            | {"skipped": name in self.skipped}
            for name, *_ in self._scenarios
            if name in self.records
        ]

    def _check_request(self) -> None:
        request, options = self._request, self._request.solving()
        check_table_options(
            request, [place for each in self._scenarios for place in (each.data, each.patch)]
        )
        if request.workers is not None and (request.scheduler or request.workers < 1):
            raise ValueError("workers must be at least 1, and cannot go with a scheduler")
        self._selection.check(self._model, with_tables=True)
        # On a cluster, only the workers need a commercial solver and its licence.
        is_elsewhere = request.scheduler and options.solver != DEFAULT_SOLVER
        if options.needs_checking and not is_elsewhere:
            from mathprog_core.solver.solving import check_options

            check_options(options)

    def _is_done(self, name: str, record: Row | None) -> bool:
        if record is None or record["status"] == ERROR:
            return False
        hashes = self._blank["model_hash"], self._hashes.get(name)
        return (record["model_hash"], record["input_hash"]) == hashes

    def _keep(self, outcomes: Mapping[str, ResultMessage]) -> None:
        """Store these scenarios in one unit of work, and their files before their records."""
        if outcomes:
            with self._writer.unit_of_work():
                records = self._append(outcomes)
            self.records |= records
        self._listener.advanced(len(self.records), len(self._scenarios))

    def _append(self, outcomes: Mapping[str, ResultMessage]) -> dict[str, Row]:
        store = SolutionStore(self.target, self._writer, self._model)
        records, runs = _latest(store), []
        for name, outcome in outcomes.items():
            for warning in outcome.warnings:
                self._warn(warning, name)
            if self._is_done(name, earlier := records.get(name)):
                continue  # another sweep has stored it meanwhile
            store.check_columns(outcome.tables)  # a misfit here would fail every scenario alike
            try:
                store.check_symbols(outcome.tables)
            except TableError as error:
                outcome = ResultMessage(failure_fields(str(error), time.time()))
            own = {"scenario": name, "input_hash": self._hashes.get(name)}
            record = results.with_run_id({**self._blank, **outcome.fields, **own})
            for path, text in outcome.files:
                file = within(within(self._folder, self._folders[name]), path)
                self._writer.write_text(file, text, append=False)
                self.has_files = True
            reason = store.tables.cut(RUNS, "message", record["message"])
            same = {x: record[x] for x in ("status", "model_hash", "input_hash")}
            if earlier and {**earlier, **same, "message": reason} == earlier:
                records[name] = {**earlier, "message": record["message"]}  # it has failed again
            else:
                records[name] = record
                lineage = self._lineage(name, outcome.lineage) if self._has_lineage else None
                runs.append(StoredRun(record, outcome.tables, lineage))
        if runs:
            store.append(runs)
        return {name: records[name] for name in outcomes}

    def _lineage(self, name: str, from_worker: Lineage | None = None) -> Lineage:
        fields, own = from_worker or ({}, ())
        inputs = [*self._reader.lister.common, *self._reader.inputs.get(name, ()), *own]
        latest = {(each.kind, each.name): each for each in inputs}
        return Lineage({**fields, "solver": self._request.solver}, list(latest.values()))

    def _warn(self, message: str, scenario: str | None = None) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._listener.warn(f"scenario {scenario}: {message}" if scenario else message)


def _cluster_module() -> Any:
    try:
        from mathprog_io._sweep import cluster
    except ImportError as error:
        if not (error.name or "").startswith(("dask", "distributed")):
            raise
        raise MathProgError(f"a sweep needs Dask: {install_command('dask[distributed]')}") from None
    return cluster


def _latest(store: SolutionStore) -> dict[str, Row]:
    return {record["scenario"]: record for record in store.records}


def _input_hash(common: SweepMessage, inputs: ScenarioMessage) -> str:
    """Of all that decides what is stored, and not of where the data came from."""
    options, groups = common.options, [sorted(group.items()) for group in inputs.groups]
    solver: list[object] = [options.time_limit, options.mip_gap, options.relax]
    solver.append(sorted(options.own_options.items()))
    if inputs.objective:
        solver.append(("objective", inputs.objective))
    if options.solver != DEFAULT_SOLVER:  # format 1 hashes a HiGHS run without the name
        solver.append(options.solver)
    if options.required_gap is not None:
        solver.append(options.required_gap)
    solver += common.worth
    text = "\0".join(source.text for source in common.sources)
    return results.digest(ascii((text, tuple(solver), common.seed, *common.selection, groups)))


def _folder_names(names: Sequence[str]) -> dict[str, str]:
    """A scenario's own name, with a short hash if it has to be changed or differs only by case."""
    counts, folders = Counter(name.casefold() for name in names), {}
    for name in names:
        safe = re.sub(r"[^\w .,=+()%-]|^[. ]|[. ]$", "_", name)[:_LONGEST_FOLDER_NAME]
        is_plain = safe == name and counts[name.casefold()] == 1
        folders[name] = name if is_plain else f"{safe}-{results.digest(name)[:8]}"
    return folders
