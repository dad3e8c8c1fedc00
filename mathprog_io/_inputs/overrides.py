"""Data that a program or `--set` gives by name, in place of what files and tables give."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import Given, GivenParameter, GivenSet, ModelData, indexed_set
from mathprog_core.data.log import logged
from mathprog_core.data.tokens import NUMBER
from mathprog_core.errors import ModelError, TableError, counted, nearest_name, nearest_name_hint
from mathprog_core.parsing.lexer import STRING, string_value
from mathprog_core.parsing.scope import computed_object_error
from mathprog_core.store.symbols import Key, Symbol, member_name
from mathprog_core.syntax.statements import CheckedModel, Parameter, SetDeclaration
from mathprog_core.tables.columns import cell, number, symbol
from mathprog_core.tables.contract import Batch
from mathprog_core.tables.records import Records, log_record_faults
from mathprog_io._inputs import containers
from mathprog_io._inputs.containers import Columns
from mathprog_io._inputs.precedence import has_own_data
from mathprog_io._inputs.shapes import ExpectedColumns, Intake, Warn
from mathprog_io._model.objects import DataObject, data_objects, is_over, key_names

_SUBSCRIPT = rf"""\s*({STRING}|[^\s,'"\[\]][^,\[\]]*?)\s*"""
_LONG_ID = re.compile(r"-?[0-9]{16,300}")
_KEY = rf"\s*(?P<name>\w+)\s*(?:\[(?P<subscripts>{_SUBSCRIPT}(?:,{_SUBSCRIPT})*)\]\s*)?"


def parse_setting(setting: str) -> tuple[str, Symbol]:
    """The key and value in `NAME=VALUE` or `NAME[SUBSCRIPTS]=VALUE`. `*=` leaves `*` in the key."""
    match = re.fullmatch(rf"(?s)(?P<key>{_KEY}[*+]?)=\s*(?P<value>.*?)\s*", setting)
    if not match or not match["value"]:
        raise ModelError(f"--set {setting} is not of the form NAME=VALUE or NAME[a,b]=VALUE")
    return match["key"], parse_symbol(match["value"])


def parse_symbol(text: str) -> Symbol:
    """As in a data section, `1` is a number and `'1'` is not; other text needs no quotes."""
    if re.fullmatch(STRING, text):
        return string_value(text)
    if _LONG_ID.fullmatch(text):
        return symbol(int(text)) or 0.0  # as in a table, it keeps its digits
    return float(text) if NUMBER.fullmatch(text) else text


def read_overrides(
    model: CheckedModel, mappings: Iterable[Mapping[str, Any]], below: ModelData, warn: Warn
) -> ModelData:
    """A layer for `winning_data`. The data `below` it may tell the members of a grid's sets.

    A key is an object's name, or one member of a parameter. The last to name either wins.
    """
    data = ModelData(below.symbols, below.fault_log)
    log = data.fault_log
    whole: dict[DataObject, Any] = {}
    members: dict[Any, dict[Key, Any]] = {}
    for mapping in mappings:
        for key, value in mapping.items():
            meant = str(key).partition("[")[0].strip()
            if log and meant not in model.declarations:
                meant = nearest_name(meant, model.declarations) or meant
            with logged(log, meant):
                declaration, subscripts = overridden_by(model, key)
                if subscripts:
                    members.setdefault(declaration, {})[subscripts] = value
                else:
                    whole[declaration] = value
                    members.pop(declaration, None)
    pending = {declaration.name for declaration in (*whole, *members)}
    converter = _Converter(model, data, below, pending, warn)
    parameters = {each.name: each for each in data_objects(model) if isinstance(each, Parameter)}
    # In the model's order, so that the sets of a grid are known when it is read.
    for declaration in sorted(whole, key=lambda each: each.span.position):
        if log:
            log.forget_doubts(declaration.name)
        with logged(log, declaration.name):
            expected = ExpectedColumns(declaration, converter)
            value, beside = containers.as_pandas(whole[declaration]), dict[str, Any]()
            if isinstance(declaration, SetDeclaration):
                value, beside = containers.parameters_beside(value, expected, parameters)
            data.given[declaration.name] = converter.whole(value, expected)
            for name, column in beside.items():
                if parameters[name] not in whole:
                    converter.fill_from_column(parameters[name], value, column, expected)
        data.overriding.add(declaration.name)
        data.overridden.add(declaration.name)
        pending.discard(declaration.name)
    for parameter, values in members.items():
        with logged(log, parameter.name):
            data.amendments[parameter.name] = converter.members(parameter, values)
    return data


def subscripts_in(key: object) -> list[str]:
    """The subscripts in a key such as `cost[Lyon,*]`, as they are spelt."""
    match = re.fullmatch(_KEY, key) if isinstance(key, str) and "[" in key else None
    return re.findall(rf"{_SUBSCRIPT}(?:,|\Z)", match["subscripts"]) if match else []


def overridden_by(model: CheckedModel, key: object) -> tuple[DataObject, Key]:
    match = re.fullmatch(_KEY, key) if isinstance(key, str) else None
    if not match:
        raise ModelError(f"{key!r} is neither a name nor a member such as cost[Lyon,Paris]")
    declaration = model.declarations.get(match["name"])
    if declaration is None:
        hint = nearest_name_hint(match["name"], model.declarations)
        raise ModelError(f"{model.source.name} declares nothing named {match['name']}", None, hint)
    name, span = declaration.name, declaration.span
    if not isinstance(declaration, SetDeclaration | Parameter):
        raise ModelError(f"the {declaration.noun} {name} takes no data", span)
    if declaration.assigned or (isinstance(declaration, SetDeclaration) and declaration.gather):
        message, hint = computed_object_error(declaration)
        raise ModelError(message, span, hint)
    texts = subscripts_in(key)
    if texts and isinstance(declaration, SetDeclaration):
        raise ModelError(f"{name} is a set, which can only be given whole", span)
    if texts and len(texts) != declaration.subscript_count:
        wanted = counted(declaration.subscript_count, "subscript")
        raise ModelError(f"{name} takes {wanted}, but {key} has {len(texts)}", span)
    return declaration, tuple(map(parse_symbol, texts))


def _check_single(parameter: Parameter, name: str, value: Any) -> None:
    """A value that is given on its own is meant, so a missing one is a mistake too."""
    try:
        plain = cell(value)
        if plain is None or (parameter.kind != "symbolic" and np.isnan(number(plain))):
            raise ValueError("is no value")
    except ValueError as problem:
        raise ModelError(f"{name} cannot be set: {value!r} {problem}", parameter.span) from None


class _Named(NamedTuple):
    """The origin of records that are best known by what the user wrote."""

    names: list[str]

    def locate(self, record: int) -> str:
        return f"the value given for {self.names[record]}"


class _Converter(Intake):
    """An intake of Python values."""

    def whole(self, value: Any, expected: ExpectedColumns) -> Given:
        declaration = expected.declaration
        try:
            if isinstance(declaration, SetDeclaration):
                columns, listed = containers.set_columns(value, expected)
            else:
                columns = containers.parameter_columns(declaration, value, expected)
        except (ModelError, TableError) as error:
            whose = "the DataFrame for " * isinstance(error, TableError) + declaration.name
            raise ModelError(f"{whose} {error.message}", declaration.span, *error.hints) from None
        if isinstance(declaration, SetDeclaration):
            return self._set(declaration, columns, listed)
        if declaration.subscript_count or value is None:
            return self._parameter(declaration, columns, expected)
        return self.members(declaration, {(): columns.columns[0][0]})

    def fill_from_column(
        self, parameter: Parameter, frame: Any, column: Any, expected: ExpectedColumns
    ) -> None:
        """As under -d, a column of a set's table serves a parameter that has no other data."""
        name, owner, data = parameter.name, expected.declaration, self.data
        is_served = parameter.assigned or name in self.model.filled_by_tables
        is_served = is_served or (self.below is not None and has_own_data(self.below, name))
        if is_served or name in data.given or not is_over(parameter, owner):
            self.warn(
                f"column {column.name} of the DataFrame for {owner.name} is not read. "
                f"If it is data for {name}, give it under that name."
            )
            return
        keys, locate = containers.frame_columns(frame, expected)
        with logged(data.fault_log, name):
            data.given[name] = self._parameter(parameter, Columns([*keys, column], locate))
            data.fallbacks.add(name)

    def members(self, parameter: Parameter, values: dict[Key, Any]) -> GivenParameter:
        names = [member_name(parameter.name, subscripts) for subscripts in values]
        for name, value in zip(names, values.values(), strict=True):
            _check_single(parameter, name, value)
        columns = [*map(list, zip(*values, strict=True)), list(values.values())]
        given = self._parameter(parameter, Columns(columns, names.__getitem__))
        return given._replace(origin=_Named(names))

    def _parameter(
        self, parameter: Parameter, columns: Columns, expected: ExpectedColumns | None = None
    ) -> GivenParameter:
        keys = key_names(parameter, ["value"])
        members = (lambda key: expected.members.get(keys.index(key))) if expected else None
        records = self._records(parameter, columns, keys, members=members)
        return records.given_parameter("value", symbolic=parameter.kind == "symbolic")

    def _set(
        self, declaration: SetDeclaration, columns: Columns, listed: list[Any] | None
    ) -> GivenSet:
        names, count = key_names(declaration), declaration.subscript_count
        records = self._records(declaration, columns, names)
        if not count:
            return records.given_set()
        subscripts, components = records.key_columns[:count], records.key_columns[count:]
        everyone = subscripts
        if listed is not None:
            keys = Columns(listed, lambda k: f"key {k + 1}")
            everyone = self._records(declaration, keys, names[:count]).key_columns
        return indexed_set(everyone, subscripts, components, records.places.only)

    def _records(
        self, declaration: DataObject, columns: Columns, keys: list[str], **how: Any
    ) -> Records:
        symbols, log = self.data.symbols, self.data.fault_log
        fields = ["value"] if isinstance(declaration, Parameter) else []
        is_symbolic = isinstance(declaration, Parameter) and declaration.kind == "symbolic"
        try:
            records = Records(
                f"the data given for {declaration.name}",
                Batch([*keys, *fields], *columns),
                symbols,
                keys=keys,
                symbolic=fields if is_symbolic else (),
                numeric=() if is_symbolic else fields,
                warn=self.warn,
                keeps_faults=bool(log),
                **how,
            )
        except (ModelError, TableError) as error:
            raise ModelError(error.message, declaration.span, *error.hints) from None
        if log:
            values = [(declaration.name, field) for field in fields]
            log_record_faults(log, records.faults, None if fields else declaration.name, values)
        for name, column in zip(keys, records.key_columns, strict=True):
            # This is how a blank cell arrives when pandas is told to leave text alone.
            is_blank = column == symbols.code("")
            # Validation lists a parameter's blank keys with the others outside its domain.
            if is_blank.any() and not (log and fields):
                place = records.places.locate(int(is_blank.argmax()))
                raise ModelError(f"{place}: key field {name} is blank", declaration.span)
        return records
