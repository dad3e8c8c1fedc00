"""Small changes to a run's data, said in few words: overrides with patterns, patches and `--only`.

Each is a `Step` from data to data, and ends as plain members. So a run, a sweep's hash and a stored
run need know nothing of how the change was said.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import (
    Given,
    GivenParameter,
    GivenSet,
    ModelData,
    Named,
    indexed_set,
    source_name,
)
from mathprog_core.data.log import logged
from mathprog_core.errors import ModelError, counted, listed, nearest_name_hint
from mathprog_core.evaluation.data_view import DataView
from mathprog_core.evaluation.instance import subscript_members
from mathprog_core.evaluation.operators import LARGEST
from mathprog_core.store.arrays import Array
from mathprog_core.store.index import TupleIndex, plain
from mathprog_core.store.symbols import Symbol, plain_text
from mathprog_core.syntax.statements import CheckedModel, Parameter, SetDeclaration
from mathprog_core.tables.exchange import InputOutput
from mathprog_io._inputs.overrides import overridden_by, parse_symbol, read_overrides, subscripts_in
from mathprog_io._inputs.precedence import only_default, winning_data
from mathprog_io._inputs.shapes import Warn
from mathprog_io._model.objects import with_constants_open
from mathprog_io._model.table_statements import inputs_for, read_tables_alone
from mathprog_io._request.listener import Listener
from mathprog_io._request.locations import location_of
from mathprog_io._request.request import DataSource

_OPERATIONS = {"*": np.multiply, "+": np.add}
_WITH_OPERATOR = re.compile(r"(?s)(.*?[\w\]])\s*([*+])=?\s*")
_OPERAND = re.compile(r"(?s)\s*([*+])=(.*)")
_LISTED = re.compile(r"""\s*('[^']*'|"[^"]*"|[^,]+?)\s*(?:,|\Z)""")


class Step(NamedTuple):
    """One change, which gives data to the objects in `changes`, and builds on that of `needs`."""

    changes: Collection[str]
    apply: Callable[[CheckedModel, ModelData], ModelData]
    needs: Collection[str] = ()


class Changer(NamedTuple):
    """Makes the steps that change a model's data, and takes them.

    `read_layer` reads a patch's file or target, given the data below it.
    """

    model: CheckedModel
    seed: int
    listener: Listener
    read_layer: Callable[[str, ModelData], ModelData]

    def patches(self, sources: Sequence[DataSource], below: ModelData) -> list[Step]:
        steps = []
        for source in sources:
            if isinstance(source, Mapping):
                model = with_constants_open(self.model, source, sets=False)
                layer = read_overrides(model, [source], below, self.listener.warn)
                layer.given |= layer.amendments
            else:
                layer = self.read_layer(location_of(source), below)
            steps += _patch_steps(layer)
        return steps

    def overrides(self, mappings: Iterable[Mapping[str, Any]], below: ModelData) -> list[Step]:
        """What concerns an object that has a pattern or an operator is done one entry at a time."""
        model, warn = self.model, self.listener.warn
        entries = [split_operator(model, *pair) for each in mappings for pair in each.items()]
        model = with_constants_open(model, [key for key, _, _ in entries], sets=False)

        def as_layer(*some: tuple[Any, str, Any]) -> Step:
            return layer_step(read_overrides(model, [{k: v} for k, _, v in some], below, warn))

        names = [str(key).partition("[")[0].strip() for key, _, _ in entries]
        is_pattern = [bool(sign) or "*" in subscripts_in(key) for key, sign, _ in entries]
        in_turn = set(compress(names, is_pattern))
        steps = [as_layer(*compress(entries, [name not in in_turn for name in names]))]
        for name in sorted(in_turn, key=[*model.declarations, *in_turn].index):
            for (key, sign, value), own, is_one in zip(entries, names, is_pattern, strict=True):
                if own == name:
                    change = Step([name], partial(_with_pattern, str(key), sign, value), [name])
                    steps.append(change if is_one else as_layer((key, sign, value)))
        return steps

    def narrowings(self, only: Iterable[tuple[str, Any]]) -> list[Step]:
        """`only` pairs a set's name with the members to keep, or with a text that lists them."""
        model, steps = self.model, []
        for name, kept in only:
            found = model.declarations.get(name)
            if not isinstance(found, SetDeclaration) or found.domain or found.dimen > 1:
                sets = [n for n, d in model.declarations.items() if isinstance(d, SetDeclaration)]
                hint = "" if found else nearest_name_hint(name, sets)
                raise ModelError(f"only {name}: that is no set of single members", None, hint)
            is_one = isinstance(kept, str) or not isinstance(kept, Iterable)
            choices = _LISTED.findall(str(kept)) if is_one else list(kept)
            if isinstance(kept, range):  # it may step over years that the set lacks
                choices = [kept]
            narrow = partial(self._narrowed, name, choices, is_one)
            steps.append(Step([name], narrow, DataView(model, ModelData()).dependants(found)))
        return steps

    def _narrowed(
        self, name: str, choices: list[Any], as_text: bool, model: CheckedModel, data: ModelData
    ) -> ModelData:
        view, declaration = DataView(model, data), model.declarations[name]
        assert isinstance(declaration, SetDeclaration)
        members = data.symbols.decode(view.given_set(declaration).components[0]).tolist()
        kept = np.zeros(len(members), bool)
        for choice in choices or [""]:
            wanted = choice if isinstance(choice, range) else [choice]
            found = _chosen(members, choice) if as_text else [each in wanted for each in members]
            if not any(found):
                texts = list(map(plain_text, members))
                hint = nearest_name_hint(str(choice), texts) or f"It has: {listed(texts)}."
                raise ModelError(f"only {name}={choice} matches no member of {name}", None, hint)
            kept |= found
        data, left_out = view.narrowed(declaration, kept)
        records = counted(sum(left_out.values()), "record")
        whose = f", of {listed(list(left_out))}" * bool(left_out)
        count = f"{kept.sum():,} of its {len(kept):,} members"
        self.listener.note(f"{name} keeps {count}. Left out: {records}{whose}.")
        return data

    def changed(
        self, data: ModelData, steps: Sequence[Step], io: InputOutput
    ) -> tuple[CheckedModel, ModelData]:
        """The model and its data after these steps. The tables that they need are read first."""
        names = [*data.given, *data.amendments, *(name for step in steps for name in step.changes)]
        model = with_constants_open(self.model, names)
        if any(step.needs for step in steps) and model.filled_by_tables - data.overriding:
            # A table's arguments may depend on what the other steps change.
            free = [step for step in steps if not inputs_for(model, step.needs, data.overriding)]
            needs = [name for step in steps for name in step.needs]
            data = self.with_tables(model, data, _applied(model, data, free), needs, io)
        return model, _applied(model, data, steps)

    def with_tables(
        self,
        model: CheckedModel,
        data: ModelData,
        known: ModelData,
        names: Collection[str],
        io: InputOutput,
    ) -> ModelData:
        """`data`, with the tables that these objects need, whose arguments take `known`."""
        layer, statements = ModelData(data.symbols), inputs_for(model, names, known.overriding)
        instance = read_tables_alone(model, statements, known, io, self.seed)
        for read in instance.history.reads.values():
            layer.given |= read
        whole = winning_data(data, layer)
        whole.amendments = dict(data.amendments)  # they hold over a table's rows
        return whole


def layer_step(layer: ModelData) -> Step:
    return Step([*layer.given, *layer.amendments], lambda _, data: winning_data(data, layer))


def split_operator(model: CheckedModel, key: object, value: Any) -> tuple[object, str, Any]:
    """The key, "*", "+" or "", and the value. The operator ends the key, or begins the value."""
    if isinstance(key, str) and (found := _WITH_OPERATOR.fullmatch(key)):
        return found[1], found[2], value
    parameter = model.declarations.get(str(key).partition("[")[0].strip())
    is_numeric = isinstance(parameter, Parameter) and parameter.kind != "symbolic"
    if is_numeric and isinstance(value, str) and (found := _OPERAND.fullmatch(value)):
        return key, found[1], parse_symbol(found[2].strip())
    return key, "", value


def _with_pattern(
    key: str, sign: str, value: Any, model: CheckedModel, data: ModelData
) -> ModelData:
    parameter, subscripts = overridden_by(model, key)
    title = f"{key.strip()}{sign}={plain_text(value) if isinstance(value, str | float) else value}"
    if not isinstance(parameter, Parameter) or len(subscripts) < parameter.subscript_count:
        stars = ",".join("*" * parameter.subscript_count)
        hint = f"For all its members, write {parameter.name}[{stars}]{sign}=." * bool(stars)
        problem = "needs its subscripts" if isinstance(parameter, Parameter) else "is a set"
        raise ModelError(f"{title}: {parameter.name} {problem}", None, hint)
    if sign and parameter.kind == "symbolic":
        raise ModelError(f"{title}: {parameter.name} is symbolic", parameter.span)
    # The value is read as that of any one member.
    alone = f"{parameter.name}[{','.join('0' * len(subscripts))}]" if subscripts else parameter.name
    layer = read_overrides(model, [{alone: value}], ModelData(data.symbols), lambda _: None)
    operand = {**layer.given, **layer.amendments}[parameter.name]
    assert isinstance(operand, GivenParameter)
    star, members = data.symbols.code("*"), subscript_members(model, data, parameter, ())
    pattern = [
        None if text == "*" and (known is None or star not in known) else symbol
        for text, symbol, known in zip(subscripts_in(key), subscripts, members, strict=True)
    ]
    view = DataView(model, data)
    columns, old = view.matching(parameter, pattern, with_values=bool(sign), zeros=sign != "*")
    if not len(old):
        hints = [
            nearest_name_hint(plain_text(symbol), map(plain_text, data.symbols.decode(known)))
            for symbol, known in zip(pattern, members, strict=True)
            if symbol is not None and known is not None and data.symbols.code(symbol) not in known
        ]
        what = "no member that has a value" if sign else "no member"
        raise ModelError(f"{title} matches {what}", parameter.span, *hints)
    values = operand.values.repeat(len(old))
    if sign:  # the language's Infinity is the largest double, and stays so
        with np.errstate(all="ignore"):
            values = _OPERATIONS[sign](np.where(abs(old) == LARGEST, old * np.inf, old), values)
        values = np.nan_to_num(values)
    layer, origin = ModelData(data.symbols), Named(f"the override {title}")
    layer.amendments[parameter.name] = GivenParameter(columns, values, origin)
    return winning_data(data, layer)


def _patch_steps(patch: ModelData) -> list[Step]:
    """A patch amends parameters and their defaults, and adds its members to sets."""
    members, steps = ModelData(patch.symbols), []
    for name, given in patch.given.items():
        if isinstance(given, GivenSet) or given.default is not None:
            steps.append(Step([name], partial(_patched, name, given), [name]))
        if isinstance(given, GivenParameter) and len(given.values):
            members.amendments[name] = given._replace(default=None)
    return [*steps, layer_step(members)]


def _patched(name: str, patch: Given, model: CheckedModel, data: ModelData) -> ModelData:
    data, declaration = winning_data(data), model.declarations[name]
    old = data.given.get(name)
    if isinstance(patch, GivenParameter):
        assert isinstance(declaration, Parameter)
        old = old if isinstance(old, GivenParameter) else only_default(declaration, "the patch")
        data.given[name] = old._replace(default=patch.default)
        data.default_sources[name] = source_name(patch)
        return data
    assert isinstance(declaration, SetDeclaration)
    if old is None and declaration.default and not declaration.domain:
        old = DataView(model, data).given_set(declaration)
    data.given[name] = _united(old, patch) if isinstance(old, GivenSet) else patch
    return data


def _united(old: GivenSet, new: GivenSet) -> GivenSet:
    def rows(given: GivenSet) -> list[Array]:
        return [*(column[given.owners] for column in given.subscripts), *given.components]

    both = [np.concatenate(pair) for pair in zip(rows(old), rows(new), strict=True)]
    both = [column[TupleIndex(both).distinct_rows()] for column in both] if len(both[0]) else both
    origin, count = Named(f"{source_name(old)} and {source_name(new)}"), len(old.subscripts)
    if not count:
        return GivenSet(both, origin)
    keys = [np.concatenate(pair) for pair in zip(old.subscripts, new.subscripts, strict=True)]
    return indexed_set(keys, both[:count], both[count:], lambda _: origin)


def warn_of_small_parts(base: ModelData, layer: ModelData, place: str, warn: Warn) -> None:
    """Data that replaces a table with a few of its rows was probably meant as a patch."""
    parts = []
    for name, new in layer.given.items():
        old = base.given.get(name)
        if isinstance(new, GivenParameter) and isinstance(old, GivenParameter) and new.subscripts:
            size = len(new.values)
            if 0 < size <= len(old.values) / 2:
                is_shared = plain(TupleIndex(old.subscripts).find(new.subscripts)) >= 0
                if 2 * np.count_nonzero(is_shared) >= size:
                    parts.append(f"{name} ({size:,} of {len(old.values):,} rows)")
    if parts:
        warn(
            f"{place} replaces {listed(parts)}, and the other rows are dropped. "
            "To change only those rows, give it as patch in place of data."
        )


def _chosen(members: Sequence[Symbol], text: str) -> list[bool]:
    """A member of that very name wins over a range such as 2020..2030, and over a pattern."""
    if (exact := parse_symbol(text)) in members or text[:1] in "'\"":
        return [member == exact for member in members]
    if ".." not in text:
        return [fnmatchcase(plain_text(member), text) for member in members]
    ends: list[Any] = [parse_symbol(end.strip()) for end in text.split("..", 1)]
    if all(isinstance(end, str) and end in members for end in ends):  # in the set's own order
        first, last = map(members.index, ends)
        return [first <= place <= last for place in range(len(members))]

    def is_within(member: Any) -> bool:
        with suppress(TypeError):
            is_late = ends[1] != "" and member > ends[1]
            return not (is_late or (ends[0] != "" and member < ends[0]))
        return False

    return list(map(is_within, members))


def _applied(model: CheckedModel, data: ModelData, steps: Iterable[Step]) -> ModelData:
    for step in steps:
        with logged(data.fault_log, next(iter(step.changes), "")):
            data = step.apply(model, data)
    return data
