"""Solves one scenario, on a worker that has nothing but what it is sent."""

import gc
import re
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np

from mathprog_core.data.binding import Binding
from mathprog_core.data.given import Given, GivenParameter, ModelData
from mathprog_core.errors import MathProgError, TableError
from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.reuse import KeptInstance, obstacle, regenerated
from mathprog_core.solver.warm import WarmStart
from mathprog_core.source import Source
from mathprog_core.storage.addresses import file_name, scheme_of
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import CheckedModel
from mathprog_core.tables.access import Columns
from mathprog_core.tables.contract import Coded
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.recorder import Reads, Recorder
from mathprog_io._inputs.lineage import InputLister, given_of
from mathprog_io._model.objects import column_names, distinct_names, with_constants_open
from mathprog_io._model.redacted_model import without_connections
from mathprog_io._model.sources import parse_sources
from mathprog_io._outputs.store import (
    ResultTable,
    Selection,
    failure_fields,
    lineage_fields,
    outcome_fields,
    result_tables,
    subscript_rows,
)
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Request
from mathprog_io._results.outcome import Outcome, explain, finish, generate, solve
from mathprog_io._sweep.messages import PackedData, ResultMessage, ScenarioMessage, SweepMessage
from mathprog_io._targets.lineage import Input, Lineage
from mathprog_io._version import __version__

_DISPLAY_FILE = "display.txt"


class _Memory:
    """What a scenario leaves to the next on the same worker."""

    def __init__(self) -> None:
        self.kept: KeptInstance | None = None
        self.warm = WarmStart()
        self._listed: tuple[object, list[Input]] = None, []

    def subscript_rows(self, run: Outcome, selection: Selection) -> list[Input]:
        if self._listed[0] != (key := (run.problem.column_blocks, selection)):
            self._listed = key, list(subscript_rows(run, selection))
        return self._listed[1]

    def instance(
        self, model: CheckedModel, data: ModelData, seed: int, reads: Reads
    ) -> tuple[Instance, str]:
        """One that is ready to run, and what had to be made again for it."""
        earlier = self.kept
        with suppress(MathProgError):  # a plain instance will meet it again, after its first output
            if not obstacle(model):
                recorder = Recorder(recorded=reads)
                self.kept = regenerated(model, data, seed, earlier, recorder, {}, reads)
                if earlier:
                    earlier.release()
                remade = self.kept.remade_text() if earlier else "all (the worker's first)"
                return KeptInstance(model, data, seed, self.kept, is_silent=False), remade
        return Instance(model, data, seed=seed), f"all ({obstacle(model)})"


_idle: list[_Memory] = []  # one for each thread that has solved, and is not solving


def dask_setup(worker: object) -> None:
    """Dask calls this in a worker that the sweep has started for itself."""
    # Models make many objects and next to no garbage, and Dask's own need not be searched.
    gc.freeze()
    gc.set_threshold(200_000)


@contextmanager
def idle_memory() -> Iterator[_Memory]:
    """One that no other thread is using. After a crash it is not used again."""
    try:
        memory = _idle.pop()
    except IndexError:
        memory = _Memory()
    yield memory
    _idle.append(memory)


def forget_scenarios() -> None:
    """Give back memory and licences, on a worker that outlives the sweep."""
    _idle.clear()


def solve_scenario(
    common: SweepMessage,
    inputs: ScenarioMessage,
    packed_data: Mapping[str, PackedData],
    memory: _Memory,
) -> ResultMessage:
    """It touches no database, and no file but temporary ones of its own."""
    started, listener = time.time(), Listener()
    exchange, options = Exchange(listener.warn), common.options
    symbols = copy(memory.kept.data.symbols) if memory.kept else None
    data, reads = _unpacked(inputs, packed_data, symbols)
    with tempfile.TemporaryDirectory() as folder, exchange.unit_of_work(is_trial=True):
        recorder = Recorder(exchange, reads, folder=folder)
        try:
            if common.release != __version__:
                raise MathProgError(f"a worker has mathprog-io {__version__}, not {common.release}")
            texts = tuple((source.name, source.text) for source in common.sources)
            model = with_constants_open(_parsed(texts), [*inputs.given, *inputs.amendments])
            model = _disconnected(model, common.connected)
            instance, remade = memory.instance(model, data, common.seed, reads)
            run = generate(instance, recorder, listener)
            run = run._replace(started=started, seconds={"generate": time.time() - started})
            run = solve(run, options, listener, warm := memory.warm if common.warm_start else None)
            run = explain(run, options, listener)
            if run.solved:
                finish(run, recorder)
        except MathProgError as error:
            files = [(f"{path}.partial", text) for path, text in _files(recorder)]
            return ResultMessage(failure_fields(str(error), started), (), files, listener.warnings)
    tables = []
    if run.solved:
        tables = result_tables(run, common.selection)
        names = distinct_names(binding.name for binding, _ in recorder.tables)
        for name, (binding, rows) in zip(names, recorder.tables, strict=True):
            if common.selection.keeps(binding.name):
                titles = column_names(binding.field_names, ["run_id"])
                tables.append(ResultTable(name, "table", titles, rows or [_no_rows(binding)]))
        tables += _worth_tables(run, common.worth, listener) if common.worth else []
    lister = InputLister(run.model, Request(save_inputs=common.save_inputs))
    history = instance.history
    read_back = {at: found for at, found in history.reads.items() if found is not reads.get(at)}
    own = [each._replace(source=None) for each in lister.data(ModelData(data.symbols), read_back)]
    own += memory.subscript_rows(run, common.selection)
    lineage = Lineage(lineage_fields(run, common.save_inputs), [*own, *lister.facts(history)])
    repairs = [each._asdict() for each in run.diagnosis.repairs] if run.diagnosis else []
    files = _files(recorder)
    profile = "Generated in {generate:.3f} s and solved in {solve:.3f} s, ".format(**run.seconds)
    profile += f"{warm.note if warm else 'from nothing'}. Made again: {remade}."
    return ResultMessage(
        outcome_fields(run), tables, files, listener.warnings, lineage, repairs, profile
    )


def _worth_tables(run: Outcome, names: Sequence[str], listener: Listener) -> list[ResultTable]:
    from mathprog_io._results.worth import Valuation

    valuation, tables = Valuation(run), []
    if valuation.note:
        listener.note(valuation.note)
    for name in names if valuation.solution else ():
        keys, fields = valuation.columns(name)
        rows: list[Any] = [Coded(*run.symbols.distinct(codes)) for codes in keys.values()]
        for each in fields.values():
            is_text = each.dtype == object
            rows.append(Coded(list(each), np.arange(len(each))) if is_text else each.astype(float))
        titles = column_names([*keys, *fields], ["run_id"])
        tables.append(ResultTable(f"{name}_worth".removeprefix("*_"), "table", titles, [rows]))
    return tables


@lru_cache(maxsize=4)  # scenarios nearly always share their tree, which no run changes
def _parsed(files: tuple[tuple[str, str], ...]) -> CheckedModel:
    return parse_sources([Source(*file) for file in files])


_disconnected = lru_cache(maxsize=4)(without_connections)


def _unpacked(
    inputs: ScenarioMessage, packed_data: Mapping[str, PackedData], symbols: Symbols | None
) -> tuple[ModelData, Reads]:
    def objects(digests: Mapping[str, str]) -> dict[str, Given]:
        found = {name: packed_data[key] for name, key in digests.items()}
        return {name: given_of(p.content, data.symbols, p.source) for name, p in found.items()}

    data = ModelData(symbols)
    data.objective = inputs.objective
    data.given, data.overriding = objects(inputs.given), set(inputs.overriding)
    for name, changes in objects(inputs.amendments).items():
        assert isinstance(changes, GivenParameter)
        data.amendments[name] = changes
    return data, {
        offset: TableError(found) if isinstance(found, str) else objects(found)
        for offset, found in inputs.tables.items()
    }


def _no_rows(binding: Binding) -> Columns:
    """Empty columns that still tell a database which of them are numbers."""
    return [np.empty(0) if f.is_numeric else Coded([], np.empty(0, int)) for f in binding.fields]


def _files(recorder: Recorder) -> list[tuple[str, str]]:
    """The text for each path within the scenario's folder."""
    texts = [*recorder.texts.items(), *[(_DISPLAY_FILE, recorder.shown)] * bool(recorder.shown)]
    paths = distinct_names(_inside(file) for file, _ in texts)
    return [(path, "".join(pieces)) for path, (_, pieces) in zip(paths, texts, strict=True)]


def _inside(file: str) -> str:
    """A relative path that cannot lead out of its folder. Of a URL, only the name is kept."""
    file = file_name(file) if scheme_of(file) else file
    steps = [step.replace(":", "_") for step in re.split(r"[/\\]", file) if step not in ("", ".")]
    return "/".join("_" if step == ".." else step for step in steps) or "_"
