"""Solves one scenario, on a worker that has nothing but what it is sent."""

import time
from collections.abc import Mapping
from dataclasses import replace

from mathprog_core.data.given import GivenParameter, ModelData
from mathprog_core.errors import MathProgError
from mathprog_core.parsing.parser import parse_model
from mathprog_core.syntax.statements import Model, TableStatement
from mathprog_io import __version__
from mathprog_io._listener import Listener
from mathprog_io._overrides import with_constants_open
from mathprog_io._run import Plan, Run
from mathprog_io._storage.results import failure_fields, outcome_fields, result_tables
from mathprog_io._sweep.collecting import Collector
from mathprog_io._sweep.orders import Inputs, Outcome, Recipe
from mathprog_io._sweep.parcels import Parcel


class _Warnings(Listener):
    def __init__(self) -> None:
        self.messages: list[str] = []

    def notify(self, message: str) -> None:
        self.messages.append(message)


def solve_scenario(
    recipe: Recipe, inputs: Inputs, parcels: Mapping[str, Parcel], threads: int
) -> Outcome:
    started, warnings = time.time(), _Warnings()
    collector = Collector(inputs.tables, parcels, warnings.notify)
    options = recipe.options._replace(threads=threads)
    try:
        if recipe.release != __version__:
            raise MathProgError(f"a worker has mathprog-io {__version__}, not {recipe.release}")
        run = Run(_model(recipe, inputs), _data(inputs, parcels), collector, warnings, recipe.seed)
        run.carry_out(Plan(options))
    except MathProgError as error:
        files = [(f"{path}.partial", text) for path, text in collector.files()]
        return Outcome(failure_fields(str(error), started), (), files, warnings.messages)
    tables = []
    if run.solution and run.solution.status.has_solution:
        tables = result_tables(run, recipe.selection, run.solution)
        tables += collector.tables(recipe.selection.keeps)
    return Outcome(outcome_fields(run), tables, collector.files(), warnings.messages)


def _model(recipe: Recipe, inputs: Inputs) -> Model:
    model = with_constants_open(parse_model(recipe.source), [inputs.given, inputs.amendments])
    statements = [
        replace(statement, arguments=statement.arguments[:1])
        if isinstance(statement, TableStatement) and statement.span.start in recipe.connected
        else statement
        for statement in model.statements
    ]
    return replace(model, statements=tuple(statements))


def _data(inputs: Inputs, parcels: Mapping[str, Parcel]) -> ModelData:
    data = ModelData()
    data.overriding = set(inputs.overriding)
    data.given = {name: parcels[key].unpacked(data.symbols) for name, key in inputs.given.items()}
    for name, key in inputs.amendments.items():
        changes = parcels[key].unpacked(data.symbols)
        assert isinstance(changes, GivenParameter)
        data.amendments[name] = changes
    return data
