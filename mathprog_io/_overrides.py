"""Data that a program or `--set` gives by name, in place of what files and tables give."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData, source_name
from mathprog_core.data.log import FaultLog, logged
from mathprog_core.data.tokens import NUMBER
from mathprog_core.errors import (
    MathProgError,
    ModelError,
    TableError,
    counted,
    nearest_name,
    nearest_name_hint,
)
from mathprog_core.evaluation.subscripts import subscript_members
from mathprog_core.parsing.lexer import STRING, string_value
from mathprog_core.parsing.parser import parse_model
from mathprog_core.parsing.scope import computed_object_error, kind_of
from mathprog_core.store.index import TupleIndex, plain, stable_order
from mathprog_core.store.symbols import Symbol, Symbols, member_name
from mathprog_core.syntax.expressions import Call, Expression, Literal
from mathprog_core.syntax.statements import CheckedModel, Declaration, Parameter, SetDeclaration
from mathprog_core.tables.columns import cell, number
from mathprog_core.tables.contract import Batch
from mathprog_core.tables.faults import log_record_faults
from mathprog_core.tables.records import RecordFault, Records
from mathprog_io._naming import key_names
from mathprog_io._shapes.frames import Columns
from mathprog_io._shapes.tables import ExpectedColumns
from mathprog_io._shapes.values import parameter_columns, set_columns

_SUBSCRIPT = rf"""\s*({STRING}|[^\s,'"\[\]][^,\[\]]*?)\s*"""
_TARGET = rf"\s*(?P<name>\w+)\s*(?:\[(?P<subscripts>{_SUBSCRIPT}(?:,{_SUBSCRIPT})*)\]\s*)?"


def parse_setting(setting: str) -> tuple[str, Symbol]:
    """The key and value in `NAME=VALUE` or `NAME[SUBSCRIPTS]=VALUE`."""
    match = re.fullmatch(rf"(?s)(?P<key>{_TARGET})=\s*(?P<value>.*?)\s*", setting)
    if not match or not match["value"]:
        raise ModelError(f"--set {setting} is not of the form NAME=VALUE or NAME[a,b]=VALUE")
    return match["key"], parse_symbol(match["value"])


def parse_symbol(text: str) -> Symbol:
    """As in a data section, `1` is a number and `'1'` is not; other text needs no quotes."""
    if re.fullmatch(STRING, text):
        return string_value(text)
    return float(text) if NUMBER.fullmatch(text) else text


def with_constants_open(model: CheckedModel, mappings: Iterable[Mapping[str, Any]]) -> CheckedModel:
    """`model`, or a copy in which each `param n := 10` that is overridden has a default instead."""
    names = {str(key).partition("[")[0].strip() for mapping in mappings for key in mapping}
    if constants := [name for name in names if constant_of(model.declarations.get(name))]:
        return parse_model(model.source, as_defaults=constants)
    return model


def constant_of(declaration: Declaration | None) -> Expression | None:
    """A parameter's `:=`, if that is a plain number or string."""
    assigned = unsigned = declaration.assigned if isinstance(declaration, Parameter) else None
    if isinstance(assigned, Call) and assigned.function in ("+", "-"):
        unsigned = assigned.arguments[0]
    return assigned if isinstance(unsigned, Literal) else None


def apply_overrides(
    model: CheckedModel,
    mappings: Iterable[Mapping[str, Any]],
    data: ModelData,
    warn: Callable[[str], None],
    background: Mapping[str, GivenSet | GivenParameter] = MappingProxyType({}),
) -> None:
    """A key is an object's name, or one member of a parameter. The last to name either wins.

    `background` is data that is not in `data`, but may tell the members of a grid's sets.
    """
    log = data.fault_log
    whole: dict[SetDeclaration | Parameter, Any] = {}
    members: dict[Parameter, dict[tuple[Symbol, ...], Any]] = {}
    for mapping in mappings:
        for key, value in mapping.items():
            with logged(log, _object_meant(model, key) if log else ""):
                target, subscripts = override_target(model, key)
                if isinstance(target, Parameter) and subscripts:
                    members.setdefault(target, {})[subscripts] = value
                else:
                    whole[target] = value
                    if isinstance(target, Parameter):
                        members.pop(target, None)
    converter = _Converter(data.symbols, warn, log)
    pending = {target.name for target in (*whole, *members)}
    # In the model's order, so that the sets of a grid are known when it is read.
    for target in sorted(whole, key=lambda each: each.span.start):
        find_members = partial(subscript_members, model, data, target, pending, background)
        if log:
            log.forget_doubts(target.name)
        with logged(log, target.name):
            wanted, earlier = (
                ExpectedColumns(target, data.symbols, find_members),
                data.given.get(target.name),
            )
            data.given[target.name] = replacing(
                earlier, converter.whole(target, whole[target], wanted)
            )
            if earlier is not None:
                data.default_sources.setdefault(target.name, source_name(earlier))
        data.overriding.add(target.name)
        pending.discard(target.name)
    for parameter, values in members.items():
        with logged(log, parameter.name):
            data.amendments[parameter.name] = converter.members(parameter, values)


def _object_meant(model: CheckedModel, key: object) -> str:
    name = str(key).partition("[")[0].strip()
    return name if name in model.declarations else nearest_name(name, model.declarations) or name


def replacing(
    earlier: GivenSet | GivenParameter | None, given: GivenSet | GivenParameter
) -> GivenSet | GivenParameter:
    """A default that a data section gave to a parameter stays in force."""
    if isinstance(earlier, GivenParameter) and isinstance(given, GivenParameter):
        return given._replace(default=earlier.default)
    return given


def override_target(
    model: CheckedModel, key: object
) -> tuple[SetDeclaration | Parameter, tuple[Symbol, ...]]:
    match = re.fullmatch(_TARGET, key) if isinstance(key, str) else None
    if not match:
        raise ModelError(f"{key!r} is neither a name nor a member such as cost[Lyon,Paris]")
    target = model.declarations.get(match["name"])
    if target is None:
        hint = nearest_name_hint(match["name"], model.declarations)
        raise ModelError(f"{model.source.name} declares nothing named {match['name']}", None, hint)
    if not isinstance(target, SetDeclaration | Parameter):
        raise ModelError(f"the {kind_of(target)} {target.name} takes no data", target.span)
    if target.assigned or (isinstance(target, SetDeclaration) and target.gather):
        message, hint = computed_object_error(target)
        raise ModelError(message, target.span, hint)
    texts = re.findall(rf"{_SUBSCRIPT}(?:,|\Z)", match["subscripts"] or "")
    if texts and isinstance(target, SetDeclaration):
        raise ModelError(f"{target.name} is a set, which can only be given whole", target.span)
    if texts and len(texts) != target.subscript_count:
        wanted = counted(target.subscript_count, "subscript")
        raise ModelError(f"{target.name} takes {wanted}, but {key} has {len(texts)}", target.span)
    return target, tuple(map(parse_symbol, texts))


def _check_single(parameter: Parameter, name: str, value: Any) -> None:
    """A value that is given on its own is meant, so a missing one is a mistake too."""
    try:
        plain = cell(value)
        if plain is None or (parameter.kind != "symbolic" and np.isnan(number(plain))):
            raise ValueError("is no value")
    except ValueError as problem:
        raise ModelError(f"{name} cannot be set: {value!r} {problem}", parameter.span) from None


class _Named:
    """The origin of records that are best known by what the user wrote."""

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def locate(self, record: int) -> str:
        return f"the value given for {self._names[record]}"


class _Reordered:
    def __init__(self, records: Records, order: Any) -> None:
        self._places, self._order = records.places, order

    def locate(self, record: int) -> str:
        return self._places.locate(int(self._order[record]) if record >= 0 else -1)


class _Converter:
    def __init__(self, symbols: Symbols, warn: Callable[[str], None], log: FaultLog | None) -> None:
        self._log = log
        self._symbols = symbols
        self._warn = warn

    def whole(
        self, target: SetDeclaration | Parameter, value: Any, wanted: ExpectedColumns
    ) -> GivenSet | GivenParameter:
        try:
            if isinstance(target, SetDeclaration):
                columns, listed = set_columns(target, value, wanted, self._warn)
            else:
                columns = parameter_columns(target, value, wanted, self._warn)
        except MathProgError as error:
            whose = "the DataFrame for " * isinstance(error, TableError) + target.name
            raise ModelError(f"{whose} {error.message}", target.span, *error.hints) from None
        if isinstance(target, SetDeclaration):
            return self._set(target, columns, listed)
        if target.subscript_count or value is None:
            return self._parameter(target, columns)
        return self.members(target, {(): columns.columns[0][0]})

    def members(
        self, parameter: Parameter, values: dict[tuple[Symbol, ...], Any]
    ) -> GivenParameter:
        names = [member_name(parameter.name, subscripts) for subscripts in values]
        for name, value in zip(names, values.values(), strict=True):
            _check_single(parameter, name, value)
        columns = [*map(list, zip(*values, strict=True)), list(values.values())]
        given = self._parameter(parameter, Columns(columns, names.__getitem__))
        return given._replace(origin=_Named(names))

    def _parameter(self, parameter: Parameter, columns: Columns) -> GivenParameter:
        records = self._records(parameter, columns, key_names(parameter, ["value"]))
        return records.given_parameter("value", symbolic=parameter.kind == "symbolic")

    def _set(self, target: SetDeclaration, columns: Columns, listed: list[Any] | None) -> GivenSet:
        names, count = key_names(target), target.subscript_count
        records = self._records(target, columns, names)
        if not count:
            return records.given_set()
        subscripts, components = records.key_columns[:count], records.key_columns[count:]
        everyone = subscripts
        if listed is not None:
            keys = Columns(listed, lambda k: f"key {k + 1}")
            everyone = self._records(target, keys, names[:count]).key_columns
        if not len(everyone[0]):
            return GivenSet(components, records.places, tuple(everyone), np.empty(0, np.intp))
        index = TupleIndex(everyone)
        owners = plain(index.find(subscripts))
        order = stable_order(owners)
        return GivenSet(
            [column[order] for column in components],
            _Reordered(records, order),
            tuple(column[index.first_rows[:-1]] for column in everyone),
            owners[order],
        )

    def _records(self, target: Declaration, columns: Columns, keys: list[str]) -> Records:
        symbols, source = self._symbols, f"the data given for {target.name}"
        fields = ["value"] if isinstance(target, Parameter) else []
        is_symbolic = isinstance(target, Parameter) and target.kind == "symbolic"
        faults: list[RecordFault] = []
        try:
            records = Records(
                source,
                Batch([*keys, *fields], *columns),
                symbols,
                keys=keys,
                symbolic=fields if is_symbolic else (),
                numeric=() if is_symbolic else fields,
                warn=self._warn,
                faults=faults if self._log else None,
            )
        except MathProgError as error:
            raise ModelError(error.message, target.span, *error.hints) from None
        if self._log:
            values = [(target.name, field) for field in fields]
            log_record_faults(self._log, faults, None if fields else target.name, values)
        for name, column in zip(keys, records.key_columns, strict=True):
            # This is how a blank cell arrives when pandas is told to leave text alone.
            is_blank = column == symbols.code("")
            # Validation lists a parameter's blank keys with the others outside its domain.
            if is_blank.any() and not (self._log and fields):
                place = records.places.locate(int(is_blank.argmax()))
                raise ModelError(f"{place}: key field {name} is blank", target.span)
        return records
