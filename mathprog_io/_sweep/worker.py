"""Solves one scenario, on a worker that has nothing but what it is sent."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from mathprog_core.data.given import GivenParameter, ModelData
from mathprog_core.errors import MathProgError
from mathprog_core.parsing.parser import parse_model
from mathprog_core.source import Source
from mathprog_core.syntax.statements import CheckedModel, TableStatement
from mathprog_io._listener import Listener
from mathprog_io._overrides import with_constants_open
from mathprog_io._run import Plan, Run
from mathprog_io._storage.results import failure_fields, outcome_fields, result_tables
from mathprog_io._sweep.messages import ResultMessage, ScenarioMessage, SweepMessage
from mathprog_io._sweep.packing import PackedData
from mathprog_io._sweep.worker_exchange import WorkerExchange
from mathprog_io._version import __version__


class _WarningList(Listener):
    def __init__(self) -> None:
        self.messages: list[str] = []

    def notify(self, message: str) -> None:
        self.messages.append(message)


def solve_scenario(
    common: SweepMessage,
    inputs: ScenarioMessage,
    packed_data: Mapping[str, PackedData],
    threads: int,
) -> ResultMessage:
    started, warnings = time.time(), _WarningList()
    exchange = WorkerExchange(inputs.tables, packed_data, warnings.notify)
    options = common.options._replace(threads=threads)
    try:
        if common.release != __version__:
            raise MathProgError(f"a worker has mathprog-io {__version__}, not {common.release}")
        run = Run(
            _model(common, inputs), _data(inputs, packed_data), exchange, warnings, common.seed
        )
        run.carry_out(Plan(options))
    except MathProgError as error:
        files = [(f"{path}.partial", text) for path, text in exchange.files()]
        return ResultMessage(failure_fields(str(error), started), (), files, warnings.messages)
    tables = []
    if run.solution and run.solution.status.has_solution:
        tables = result_tables(run, common.selection, run.solution)
        tables += exchange.tables(common.selection.keeps)
    return ResultMessage(outcome_fields(run), tables, exchange.files(), warnings.messages)


def _model(common: SweepMessage, inputs: ScenarioMessage) -> CheckedModel:
    source, given = common.source, frozenset({*inputs.given, *inputs.amendments})
    return _parsed(source.name, source.text, given, common.connected)


@lru_cache(maxsize=4)  # scenarios nearly always share their tree, which no run changes
def _parsed(name: str, text: str, given: frozenset[str], connected: frozenset[int]) -> CheckedModel:
    model = with_constants_open(parse_model(Source(name, text)), [dict.fromkeys(given)])
    statements = [
        replace(statement, arguments=statement.arguments[:1])
        if isinstance(statement, TableStatement) and statement.span.start in connected
        else statement
        for statement in model.statements
    ]
    return replace(model, statements=tuple(statements))


def _data(inputs: ScenarioMessage, packed_data: Mapping[str, PackedData]) -> ModelData:
    data = ModelData()
    data.overriding = set(inputs.overriding)
    data.given = {
        name: packed_data[key].unpacked(data.symbols) for name, key in inputs.given.items()
    }
    for name, key in inputs.amendments.items():
        changes = packed_data[key].unpacked(data.symbols)
        assert isinstance(changes, GivenParameter)
        data.amendments[name] = changes
    return data
