"""Reads each scenario's inputs before anything is solved: each distinct source only once."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from mathprog_core.data.given import Given, ModelData, source_text
from mathprog_core.errors import MathProgError, TableError
from mathprog_core.redaction import shown_location
from mathprog_core.syntax.statements import CheckedModel, TableIn
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.recorder import Reads, Recorder
from mathprog_io._inputs.changes import Changer, Step, warn_of_small_parts
from mathprog_io._inputs.gathering import InputReader
from mathprog_io._inputs.lineage import InputLister
from mathprog_io._inputs.precedence import winning_data
from mathprog_io._model.redacted_model import RedactedModel
from mathprog_io._model.table_statements import read_tables_alone
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Request
from mathprog_io._sweep.messages import PackedData, ResultMessage, ScenarioMessage, packed
from mathprog_io._sweep.scenarios import Scenario
from mathprog_io._targets.lineage import Input


class ScenarioReader:
    """Reads the data of one scenario after another in one unit of work, and packs it for workers.

    `packed_data` holds, by digest, all the data that the messages so far refer to, and
    `inputs` lists each scenario's for its lineage.
    """

    def __init__(
        self, model: CheckedModel, request: Request, exchange: Exchange, listener: Listener
    ) -> None:
        self.redacted = RedactedModel(model)
        self.packed_data: dict[str, PackedData] = {}
        self._model, self._seed, self._exchange = model, request.seed, exchange
        self.lister = InputLister(model, request)
        self.inputs: dict[str, list[Input]] = {}
        self._warn = listener.warn
        self._recorder = Recorder(exchange)
        self._inputs = InputReader(model, request, exchange, listener)
        self._changer = changer = Changer(model, request.seed, listener, self._inputs.scenario_data)
        self._base = self._inputs.base()
        # Converted only once, as a mapping may hold iterators.
        self._patches = changer.patches(request.patch, self._base)
        self._overrides = changer.overrides(self._inputs.mappings, self._base)
        self._narrowings = changer.narrowings(request.only)
        self._read_once: dict[tuple[object, str], Any] = {}
        self._digests: dict[int, tuple[Given, str]] = {}  # by identity, which the value keeps alive

    def read(self, scenario: Scenario) -> ScenarioMessage:
        """Raises `MathProgError` for a fault in this scenario's data."""
        changer = self._changer
        base = self._once(self._with_data, scenario.data) if scenario.data else self._base
        steps = [
            *self._patches,
            *(self._once(self._patch, scenario.patch) if scenario.patch else ()),
            *self._overrides,
            *changer.overrides([scenario.overrides], base),
            *self._narrowings,
            *changer.narrowings(scenario.only),
        ]
        model, data = changer.changed(base, steps, self._recorder)
        reads = self._tables(model, data)
        sound = {at: found for at, found in reads.items() if not isinstance(found, TableError)}
        self.inputs[scenario.name] = self.lister.data(data, sound)
        tables = {
            offset: "\n  ".join([found.message, *found.hints])
            if isinstance(found, TableError)
            else self._packed(found)
            for offset, found in reads.items()
        }
        given, amendments = self._packed(data.given), self._packed(data.amendments)
        return ScenarioMessage(given, sorted(data.overriding), amendments, tables, data.objective)

    def with_places(self, outcome: ResultMessage, inputs: ScenarioMessage) -> ResultMessage:
        """A worker knows a repair's record only by its number. Here it has its line or cell."""
        origins = {
            self.packed_data[digest].source: given.origin
            for given, digest in (self._digests.values() if outcome.repairs else ())
            if digest in inputs.digests
        }
        for repair in outcome.repairs:
            source, _, record = (old := repair["source"]).rpartition(", record ")
            if source in origins:
                new = repair["source"] = source_text(origins[source].locate(int(record) - 1))
                for fields, name in (repair, "text"), (outcome.fields, "message"):
                    fields[name] = fields[name].replace(f"({old})", f"({new})")
        return outcome

    def _once(self, read: Callable[[str], Any], location: str) -> Any:
        if (read, location) not in self._read_once:
            try:
                self._read_once[read, location] = read(location)
            except MathProgError as error:
                if isinstance(error, TableError):  # a query that fails may spoil its transaction
                    self._exchange.restart(commits=False)
                self._read_once[read, location] = error
        if isinstance(found := self._read_once[read, location], MathProgError):
            raise found
        return found

    def _patch(self, location: str) -> list[Step]:
        return self._changer.patches([location], self._base)

    def _with_data(self, location: str) -> ModelData:
        """Like any data file, a scenario's stands in place of the model's data section."""
        base, whole = winning_data(self._base), self._base
        if not self._inputs.paths:
            base.given.clear()
        layer = self._inputs.scenario_data(location, base)
        if self._model.filled_by_tables & layer.given.keys():
            with suppress(MathProgError):  # the scenario does not need what it replaces
                model, known = self._changer.changed(base, self._overrides, self._recorder)
                whole = self._changer.with_tables(model, base, known, layer.given, self._recorder)
        warn_of_small_parts(whole, layer, shown_location(location), self._warn)
        return winning_data(base, layer)

    def _tables(self, model: CheckedModel, data: ModelData) -> Reads:
        """A table that fails may be one that the model writes first, so workers decide on it."""
        reads = self._recorder.reads = {}
        statements = [each for each in model.statements if isinstance(each, TableIn)]
        while statements:
            # Whatever else goes wrong here goes wrong on the worker, or concerns no table.
            with suppress(MathProgError):
                read_tables_alone(model, statements, data, self._recorder, self._seed)
            failed = {place for place, found in reads.items() if isinstance(found, TableError)}
            sound = [each for each in statements if each.span.position not in failed]
            statements = sound if len(sound) < len(statements) else []
        return reads

    def _packed(self, objects: Mapping[str, Given]) -> dict[str, str]:
        return {name: self._digest(name, given) for name, given in objects.items()}

    def _digest(self, name: str, given: Given) -> str:
        if id(given) not in self._digests:
            symbols = self._base.symbols
            data = packed(name, self.redacted.without_secrets(name, given, symbols), symbols)
            self.packed_data.setdefault(data.digest, data)
            self._digests[id(given)] = given, data.digest
        return self._digests[id(given)][1]
