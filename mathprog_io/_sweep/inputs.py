"""Reads each scenario's inputs before anything is solved: each distinct source only once."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData
from mathprog_core.errors import MathProgError, TableError
from mathprog_core.evaluation.inputs import amended
from mathprog_core.redaction import redact_connection
from mathprog_core.store.symbols import Symbol, Symbols
from mathprog_core.syntax.statements import CheckedModel, TableIn
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.exchange import Exchange
from mathprog_io._inputs import DataSource, read_inputs, read_scenario_data
from mathprog_io._listener import Listener
from mathprog_io._overrides import apply_overrides, replacing, with_constants_open
from mathprog_io._storage.table_inputs import read_tables
from mathprog_io._sweep.messages import ScenarioMessage
from mathprog_io._sweep.packing import PackedData, packed
from mathprog_io._sweep.redacted_model import RedactedModel
from mathprog_io._sweep.scenarios import Scenario

Given: TypeAlias = GivenSet | GivenParameter


class _TableFailed(Exception):
    """A table has failed, and its error is noted."""


class _CachingExchange(Exchange):
    """An `Exchange` that reads each distinct table once, however many scenarios ask for it.

    `seen` has what each statement read, or its error, by the statement's offset.
    """

    def __init__(self, dsn: Sequence[str], listener: Listener) -> None:
        super().__init__(
            connections=Connections(dsn), display=listener.display, notify=listener.notify
        )
        self.seen: dict[int, dict[str, Given] | str] = {}
        self._known: dict[Any, dict[str, Given] | str] = {}

    def read_table(
        self, statement: TableIn, arguments: Sequence[str], symbols: Symbols
    ) -> dict[str, Given]:
        names = [each.name for each in (statement.control_set, *dict(statement.parameters)) if each]
        key = statement.span.start, tuple(arguments), tuple(names)
        if key not in self._known:
            try:
                self._known[key] = super().read_table(statement, arguments, symbols)
            except TableError as error:
                self._known[key] = "\n  ".join([error.message, *error.hints])
        found = self.seen[statement.span.start] = self._known[key]
        if isinstance(found, str):
            raise _TableFailed
        return found


class InputReader:
    """Reads the data of one scenario after another, and packs it for the workers.

    `packed_data` holds, by digest, all the data that the messages so far refer to.
    """

    def __init__(
        self,
        model: CheckedModel,
        sources: Sequence[DataSource],
        dsn: Sequence[str],
        table_options: Mapping[str, str],
        seed: int,
        listener: Listener,
    ) -> None:
        self.redacted = RedactedModel(model)
        self.packed_data: dict[str, PackedData] = {}
        self._model = model
        self._table_options = table_options
        self._seed = seed
        self._listener = listener
        mappings = [source for source in sources if isinstance(source, Mapping)]
        self._files = [source for source in sources if not isinstance(source, Mapping)]
        self._exchange = _CachingExchange(dsn, listener)
        self._exchange.expect(model)
        self._base = read_inputs(model, self._files, listener, table_options)[1]
        # Converted only once, as a mapping may hold iterators.
        self._mapped = ModelData()
        self._mapped.symbols = self._base.symbols
        open_model = with_constants_open(model, mappings)
        apply_overrides(open_model, mappings, self._mapped, listener.notify, self._base.given)
        self._variants: dict[str | None, ModelData | MathProgError] = {None: self._variant(None)}
        self._models: dict[frozenset[str], CheckedModel] = {}
        self._digests: dict[int, tuple[Given, str]] = {}  # by identity, which the value keeps alive

    def read(self, scenario: Scenario) -> ScenarioMessage:
        """Raises `MathProgError` for a fault in this scenario's data."""
        if scenario.data not in self._variants:
            try:
                self._variants[scenario.data] = self._variant(scenario.data)
            except MathProgError as error:
                self._variants[scenario.data] = error
        variant = self._variants[scenario.data]
        if isinstance(variant, MathProgError):
            raise variant
        names = frozenset({*variant.given, *scenario.overrides, *variant.amendments})
        if names not in self._models:
            self._models[names] = with_constants_open(self._model, [dict.fromkeys(names)])
        model, data = self._models[names], _copied(variant)
        self._override(model, data, scenario.overrides)
        tables = {
            offset: found if isinstance(found, str) else self._packed(found)
            for offset, found in self._tables(model, data).items()
        }
        given, amendments = self._packed(data.given), self._packed(data.amendments)
        return ScenarioMessage(given, sorted(data.overriding), amendments, tables)

    def _variant(self, file: str | None) -> ModelData:
        """A scenario's file replaces the objects that it holds, and the model's data section."""
        data = _copied(self._base)
        if file is not None:
            if not self._files:
                data.given.clear()
            own = read_scenario_data(
                self._model, file, data, self._files, self._listener, self._table_options
            )
            data.given |= own
            data.overriding |= own.keys()
        for name, given in self._mapped.given.items():
            data.given[name] = replacing(data.given.get(name), given)
        data.overriding |= self._mapped.overriding
        data.amendments = dict(self._mapped.amendments)
        return data

    def _override(self, model: CheckedModel, data: ModelData, overrides: Mapping[str, Any]) -> None:
        earlier, before, data.amendments = data.amendments, dict(data.given), {}
        apply_overrides(model, [overrides], data, self._listener.notify)
        for name, old in earlier.items():
            if data.given.get(name) is before.get(name):
                new = data.amendments.get(name)
                data.amendments[name] = old if new is None else amended(old, new)

    def _tables(self, model: CheckedModel, data: ModelData) -> dict[int, dict[str, Given] | str]:
        """A table that fails may be one that the model writes first, so workers decide on it."""
        seen = self._exchange.seen = {}
        statements = [each for each in model.statements if isinstance(each, TableIn)]
        while statements:
            try:
                # Whatever else goes wrong here goes wrong on the worker, or concerns no table.
                with suppress(MathProgError):
                    read_tables(model, statements, data, self._exchange, self._seed)
                break
            except _TableFailed:
                statements = [t for t in statements if not isinstance(seen.get(t.span.start), str)]
        return seen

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


def _copied(data: ModelData) -> ModelData:
    """With the same symbols, so that data read for one scenario serves the others."""
    other = copy.copy(data)
    other.given, other.amendments = dict(data.given), dict(data.amendments)
    other.overriding = set(data.overriding)
    return other
