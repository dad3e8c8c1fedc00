"""Reads the scenarios of a sweep, from a table or from Python, and then the inputs of each."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import Given, ModelData, source_text
from mathprog_core.errors import MathProgError, ModelError, TableError
from mathprog_core.redaction import shown_location
from mathprog_core.storage.addresses import folder_of, within
from mathprog_core.store.symbols import Symbols, plain_text
from mathprog_core.syntax.statements import CheckedModel, Parameter, TableIn
from mathprog_core.tables.contract import Batch
from mathprog_core.tables.exchange import Exchange
from mathprog_core.tables.fields import as_typed, is_unnamed
from mathprog_core.tables.recorder import Reads, Recorder
from mathprog_core.tables.records import Records
from mathprog_io._inputs.changes import Changer, Step, split_operator, warn_of_small_parts
from mathprog_io._inputs.containers import as_pandas, labelled_columns
from mathprog_io._inputs.gathering import InputReader
from mathprog_io._inputs.headings import Role, name_meant, named_columns, squeezed
from mathprog_io._inputs.lineage import InputLister
from mathprog_io._inputs.object_tables import first_cells
from mathprog_io._inputs.overrides import overridden_by
from mathprog_io._inputs.precedence import winning_data
from mathprog_io._inputs.shapes import Warn, is_row_numbers
from mathprog_io._model.objects import with_constants_open
from mathprog_io._model.redacted_model import RedactedModel
from mathprog_io._model.table_statements import read_tables_alone
from mathprog_io._request.listener import Listener
from mathprog_io._request.locations import is_connection, is_location, location_of
from mathprog_io._request.request import Request, parse_only
from mathprog_io._sweep.messages import PackedData, ResultMessage, ScenarioMessage, packed
from mathprog_io._targets.lineage import Input
from mathprog_io._targets.tables import Tables
from mathprog_io._targets.target import Target, open_table_source

_NAME, _DATA, _PATCH, _ONLY = "scenario", "data", "patch", "only"
_USUAL_TABLE = "scenarios"
_NOTES = re.compile("(?:note|comment|remark|description)s?")


class Scenario(NamedTuple):
    name: str
    data: str | None
    overrides: Mapping[str, Any]
    patch: str | None = None
    only: Sequence[tuple[str, Any]] = ()


class _ScenarioColumns(NamedTuple):
    """A scenario table's columns. `overriding` gives the name or member that each one sets."""

    name: str
    special: dict[str, str]  # for data, patch and only
    overriding: dict[str, str]
    symbolic: list[str]
    numeric: list[str]


def read_scenarios(
    source: Any,
    table: str | None,
    model: CheckedModel,
    warn: Warn,
    table_options: Mapping[str, str] = {},
) -> list[Scenario]:
    """`source` is a location, a DataFrame, or a mapping of names to mappings of overrides."""
    if is_location(source):
        scenarios = _from_table(open_table_source(source, table_options), table, model, warn)
    elif isinstance(source, Mapping):
        scenarios = [
            _from_mapping(str(name), overrides, model) for name, overrides in source.items()
        ]
    elif hasattr(frame := as_pandas(source), "iloc") and frame.ndim == 2:
        scenarios = _from_frame(frame, model, warn)
    else:
        raise TypeError(f"scenarios takes a table or a mapping, not a {type(source).__name__}")
    if not scenarios:
        raise TableError("there are no scenarios")
    seen = set()
    for name, *_ in scenarios:
        if name in seen or not name.strip():
            raise TableError(f"each scenario needs a name of its own, unlike {name!r}")
        seen.add(name)
    return scenarios


def _from_mapping(name: str, given: Any, model: CheckedModel) -> Scenario:
    if not isinstance(given, Mapping):
        raise TypeError(f"scenario {name} must be a mapping of names to values")
    overrides = dict(given)
    special = [_DATA, *(key for key in (_PATCH, _ONLY) if key not in model.declarations)]
    found = {key: overrides.pop(key, None) for key in special}
    for key in (_DATA, _PATCH):
        if (place := found.get(key)) is not None and not is_location(place):
            message = f"scenario {name} takes one file as {key}, not a {type(place).__name__}"
            raise TypeError(message)
        found[key] = place and location_of(place)
    return Scenario(name, found[_DATA], overrides, found[_PATCH], parse_only(found.get(_ONLY)))


def _from_frame(frame: Any, model: CheckedModel, warn: Warn) -> list[Scenario]:
    place, symbols, labelled = "the table of scenarios", Symbols(), labelled_columns(frame)
    names = [
        f"(column {k})" if label is None else str(label) for k, (label, _) in enumerate(labelled, 1)
    ]
    cells = [
        [os.fspath(cell) if isinstance(cell, os.PathLike) else cell for cell in column]
        if column.dtype == object
        else column
        for _, column in labelled
    ]
    columns = _classified(names, lambda k: list(cells[k]), place, model, warn)
    records = Records(
        place,
        Batch(names, cells),
        symbols,
        keys=[columns.name],
        symbolic=columns.symbolic,
        numeric=columns.numeric,
        warn=warn,
    )
    return _scenarios(records, columns, "")


def _from_table(
    target: Target, table: str | None, model: CheckedModel, warn: Warn
) -> list[Scenario]:
    symbols, name, exchange = Symbols(), table or _USUAL_TABLE, Exchange(warn)
    with exchange.unit_of_work():
        tables = Tables(target, exchange)
        tables.begin_reading()
        headings = tables.columns(name, [_NAME])
        if headings is None and table is None and not target.kind.is_shared:
            name = _sheet_of_scenarios(tables) or name
            headings = tables.columns(name, [_NAME])
        if headings is None:
            hint = "Name the table or sheet with --scenario-table."
            raise TableError(f"{target.place} has no table {name}", None, hint)
        names = list(headings)
        columns = _classified(
            names, lambda k: first_cells(tables, name, names, names[k]), target.place, model, warn
        )
        as_text = f"{as_typed(columns.name)},{target.options.get('text', '')}"
        records = tables.read(
            name,
            [columns.name],
            columns.symbolic,
            symbols,
            numeric=columns.numeric,
            is_ours=False,
            options={"numeric_text": "symbol", **target.options, "text": as_text},
        )
    folder = "" if is_connection(target.location) else folder_of(target.location)
    return _scenarios(records, columns, folder)


def _sheet_of_scenarios(tables: Tables) -> str | None:
    """It may have any name if it is the only sheet, or the only one with a column of scenarios."""
    names = tables.names()
    if len(names) > 1:
        headers = {name: list(tables.columns(name, [_NAME]) or ()) for name in names}
        names = [name for name in names if named_columns([Role([_NAME])], headers[name])]
    return names[0] if len(names) == 1 else None


def _classified(
    names: list[str],
    cells: Callable[[int], Sequence[Any]],
    place: str,
    model: CheckedModel,
    warn: Warn,
) -> _ScenarioColumns:
    """What each column is for, by the rules for any table: an exact name beats a near one."""
    parameters = [name for name, each in model.declarations.items() if isinstance(each, Parameter)]
    not_parameters = [
        None if name.strip() in {*parameters} - {_NAME, _DATA} else name for name in names
    ]
    special = named_columns([Role([_NAME])], names)
    special |= named_columns([Role([_NAME]), Role([_DATA])], not_parameters)
    for place_of_role, role in enumerate((_PATCH, _ONLY), 2):  # a parameter of that name wins
        if not name_meant(role, parameters) and (found := named_columns([Role([role])], names)):
            special[place_of_role] = found[0]
    if 0 not in special and is_unnamed(names[0]) and not is_row_numbers(cells(0)):
        special[0] = 0  # a blank corner, or a DataFrame's index
    if 0 not in special:
        hint = f"Its columns are: {', '.join(name for name in names if not is_unnamed(name))}."
        raise TableError(f"{place} has no column {_NAME}", None, hint)
    roles = enumerate((_DATA, _PATCH, _ONLY), 1)
    others = {role: names[special[k]] for k, role in roles if k in special}
    columns = _ScenarioColumns(names[special[0]], others, {}, list(others.values()), [])
    model = with_constants_open(model, parameters)
    members: dict[Any, str] = {}
    for column, name in enumerate(names):
        if column in special.values() or name.lstrip().startswith("#"):
            continue
        if _NOTES.fullmatch(squeezed(name)) and squeezed(name) not in map(squeezed, parameters):
            continue
        if is_unnamed(name):
            if not all(map(is_unnamed, names[:column])):  # before the others it only labels rows
                warn(f"{place}: {name} has no heading, and is passed over.")
            continue
        try:
            member, sign, _ = split_operator(model, name.strip(), None)
            stem, bracket, subscripts_text = str(member).partition("[")
            key = (name_meant(stem, parameters) or stem) + bracket + subscripts_text
            parameter, subscripts = overridden_by(model, key)
            if not isinstance(parameter, Parameter) or len(subscripts) < parameter.subscript_count:
                hint = "Name one member, as in cost[Lyon,Paris], or give a data file."
                raise ModelError(f"{parameter.name} takes more than one value", None, hint)
            if (earlier := members.setdefault((parameter, subscripts, sign), name)) != name:
                raise ModelError(f"column {earlier} sets the same member")
        except MathProgError as error:
            hint = "Begin its name with # if it is only a note."
            if name.count("[") > name.count("]"):
                hint = "In a CSV file, put a name that holds a comma in double quotes."
            message = f"{place}, column {name}: {error.message}"
            raise TableError(message, None, *error.hints, hint) from None
        columns.overriding[name] = key + sign
        has_operators = any(split_operator(model, key, each)[1] for each in cells(column))
        is_numeric = parameter.kind != "symbolic" and not has_operators
        (columns.numeric if is_numeric else columns.symbolic).append(name)
    return columns


def _scenarios(records: Records, columns: _ScenarioColumns, folder: str) -> list[Scenario]:
    def cell(field: str | None, record: int) -> Any:
        if field in records.numbers:
            number = float(records.numbers[field][record])
            return None if np.isnan(number) else number
        return None if field is None else records.symbol(field, record)

    def text(role: str, record: int) -> str:
        found = cell(columns.special.get(role), record)
        return "" if found is None else plain_text(found).strip()

    def location(role: str, record: int) -> str | None:
        place = text(role, record)
        is_path = place and not is_connection(place)
        return within(folder, location_of(place)) if is_path else place or None

    scenarios = []
    for record in range(len(records)):
        cells = {key: cell(field, record) for field, key in columns.overriding.items()}
        overrides = {key: value for key, value in cells.items() if value is not None}
        name = plain_text(cell(columns.name, record)).strip()
        try:
            only = parse_only([each for each in text(_ONLY, record).split(";") if each.strip()])
        except ValueError as error:
            raise TableError(f"{records.places.locate(record)}: {error}") from None
        data, patch = location(_DATA, record), location(_PATCH, record)
        scenarios.append(Scenario(name, data, overrides, patch, only))
    return scenarios


class ScenarioReader:
    """Reads the data of one scenario after another in one unit of work, and packs it for workers.

    Each distinct source is read only once. `packed_data` holds, by digest, all the data that the
    messages so far refer to, and `inputs` lists each scenario's for its lineage.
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
        symbols = self._base.symbols
        for name, given in objects.items():
            if id(given) not in self._digests:
                data = packed(name, self.redacted.without_secrets(name, given, symbols), symbols)
                self.packed_data.setdefault(data.digest, data)
                self._digests[id(given)] = given, data.digest
        return {name: self._digests[id(given)][1] for name, given in objects.items()}
