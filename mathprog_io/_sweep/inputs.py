"""Reads each scenario's inputs before anything is solved: each distinct source only once."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from mathprog_core.data.given import Given, GivenSet, ModelData
from mathprog_core.errors import MathProgError, TableError
from mathprog_core.redaction import redact_connection
from mathprog_core.store.symbols import Symbol
from mathprog_core.syntax.statements import CheckedModel, TableIn
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.recorder import Reads, Recorder
from mathprog_io._inputs.gathering import InputReader, read_tables_alone
from mathprog_io._inputs.overrides import read_overrides
from mathprog_io._inputs.precedence import winning_data
from mathprog_io._model.objects import with_constants_open
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Request
from mathprog_io._sweep.messages import PackedData, ScenarioMessage, packed
from mathprog_io._sweep.redacted_model import RedactedModel
from mathprog_io._sweep.scenarios import Scenario


class ScenarioReader:
    """Reads the data of one scenario after another in one unit of work, and packs it for workers.

    `packed_data` holds, by digest, all the data that the messages so far refer to.
    """

    def __init__(
        self, model: CheckedModel, request: Request, exchange: Exchange, listener: Listener
    ) -> None:
        self.redacted = RedactedModel(model)
        self.packed_data: dict[str, PackedData] = {}
        self._model, self._seed, self._exchange = model, request.seed, exchange
        self._warn = listener.warn
        self._recorder = Recorder(exchange)
        self._inputs = InputReader(model, request, exchange, listener)
        self._base, mappings = self._inputs.base(), self._inputs.mappings
        # Converted only once, as a mapping may hold iterators.
        open_model = with_constants_open(model, (key for each in mappings for key in each))
        self._mapped = read_overrides(open_model, mappings, self._base, self._warn)
        self._variants: dict[str | None, ModelData | MathProgError] = {
            None: winning_data(self._base, self._mapped)
        }
        self._models: dict[frozenset[str], CheckedModel] = {}
        self._digests: dict[int, tuple[Given, str]] = {}  # by identity, which the value keeps alive

    def read(self, scenario: Scenario) -> ScenarioMessage:
        """Raises `MathProgError` for a fault in this scenario's data."""
        if scenario.data is not None and scenario.data not in self._variants:
            self._variants[scenario.data] = self._variant(scenario.data)
        variant = self._variants[scenario.data]
        if isinstance(variant, MathProgError):
            raise variant
        names = frozenset({*variant.given, *scenario.overrides, *variant.amendments})
        if names not in self._models:
            self._models[names] = with_constants_open(self._model, names)
        model = self._models[names]
        data = winning_data(
            variant, read_overrides(model, [scenario.overrides], variant, self._warn)
        )
        tables = {
            offset: "\n  ".join([found.message, *found.hints])
            if isinstance(found, TableError)
            else self._packed(found)
            for offset, found in self._tables(model, data).items()
        }
        given, amendments = self._packed(data.given), self._packed(data.amendments)
        return ScenarioMessage(given, sorted(data.overriding), amendments, tables)

    def _variant(self, location: str) -> ModelData | MathProgError:
        """Like any data file, a scenario's stands in place of the model's data section."""
        base = self._base if self._inputs.paths else ModelData(self._base.symbols)
        try:
            return winning_data(base, self._inputs.scenario_data(location, base), self._mapped)
        except MathProgError as error:
            if isinstance(error, TableError):  # a query that fails may spoil its transaction
                self._exchange.restart(commits=False)
            return error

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
            data = packed(name, self._without_secrets(name, given), self._base.symbols)
            self.packed_data.setdefault(data.digest, data)
            self._digests[id(given)] = given, data.digest
        return self._digests[id(given)][1]

    def _without_secrets(self, name: str, given: Given) -> Given:
        redacted, symbols = self.redacted, self._base.symbols
        if isinstance(given, GivenSet) or name not in redacted.unneeded | redacted.shared:
            return given

        def starred(symbol: Symbol) -> Symbol:
            if name in redacted.unneeded:
                return "***"
            return redact_connection(symbol) if isinstance(symbol, str) else symbol

        values = symbols.encode(list(map(starred, symbols.decode(np.asarray(given.values)))))
        default = None if given.default is None else starred(given.default)
        return given._replace(values=values, default=default)
