"""A model's objects as tables see them: which take data, and what their columns are called."""

import sys
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

from mathprog_core.evaluation.analysis import is_constant
from mathprog_core.syntax.expressions import Chain, Dummy, Expression, Reference
from mathprog_core.syntax.statements import CheckedModel, Declaration, Parameter, SetDeclaration
from mathprog_io._model.sources import parse_sources

DataObject: TypeAlias = SetDeclaration | Parameter

POSITION, VALUE = "position", "value"

_LONGEST_COLUMN_NAME = 63
_POSTGRESQL_COLUMNS = ("cmax", "cmin", "ctid", "tableoid", "xmax", "xmin")


def data_objects(model: CheckedModel) -> list[DataObject]:
    """The sets and parameters that take data, and after them the constants, which may."""
    objects = [each for each in model.declarations.values() if isinstance(each, DataObject)]
    plain = [each for each in objects if not each.assigned and not getattr(each, "gather", None)]
    return [*plain, *filter(is_constant, objects)]


def with_constants_open(
    model: CheckedModel, keys: Iterable[object], *, sets: bool = True
) -> CheckedModel:
    """`model`, or a copy in which each `param n := 10` that is given data has a default instead.

    `keys` name the objects or members that are given data. With `sets`, so has a computed set.
    """
    named = (model.declarations.get(str(key).partition("[")[0].strip()) for key in keys)
    constants = frozenset(
        each.name
        for each in filter(None, named)
        if is_constant(each) or (sets and isinstance(each, SetDeclaration) and each.assigned)
    )
    return _opened(model, constants) if constants else model


@lru_cache(maxsize=8)  # an instance can only start from an earlier one of the very same tree
def _opened(model: CheckedModel, constants: frozenset[str]) -> CheckedModel:
    return parse_sources(model.sources, constants)


def key_columns(declaration: Declaration, reserved: Sequence[str] = ()) -> list[str]:
    """`key_names` for a stored table. By default, the other columns are those of an export."""
    reserved = reserved or [POSITION if isinstance(declaration, SetDeclaration) else VALUE]
    return column_names(key_names(declaration, reserved), reserved)


def column_names(names: Iterable[str], reserved: Sequence[str]) -> list[str]:
    return distinct_names(names, [*reserved, *_POSTGRESQL_COLUMNS], _LONGEST_COLUMN_NAME)


def folded(name: str) -> str:
    return name.strip().casefold()


def key_names(declaration: Declaration, reserved: Iterable[str] = ()) -> list[str]:
    """A name for each subscript, and after them for each component of a set.

    A subscript is named after its dummy index, or else after its set. A name that is reserved
    or has been used, in any letter case, gets `_2`, `_3` and so on.
    """
    names = (dummy or set_name or "index" for dummy, set_name in _keys(declaration))
    return distinct_names(names, reserved)


def key_sets(declaration: Declaration) -> list[str]:
    """For each of `key_names`, the name of the set that it comes from, or the empty string."""
    return [set_name for _, set_name in _keys(declaration)]


def split_names(names: str | Iterable[str]) -> list[str]:
    """Each text may hold several names or patterns, with commas between them."""
    texts = [names] if isinstance(names, str) else names
    return [name for text in texts for name in text.replace(",", " ").split()]


def distinct_names(
    names: Iterable[str], reserved: Iterable[str] = (), longest: int = sys.maxsize
) -> list[str]:
    taken = {name.casefold() for name in reserved}
    distinct = []
    for name in names:
        candidate, number = name[:longest], 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{name[: longest - 1 - len(str(number))]}_{number}"
        taken.add(candidate.casefold())
        distinct.append(candidate)
    return distinct


def _keys(declaration: Declaration) -> list[tuple[str, str]]:
    """The names of the dummy and the set of each subscript, and then of each component."""
    entries = declaration.domain.entries if declaration.domain else ()
    components = _component_names(declaration) if isinstance(declaration, SetDeclaration) else ()
    return [
        (slot.name, set_name)
        for entry in entries
        for slot, set_name in zip(entry.slots, _set_names(entry.set), strict=True)
        if isinstance(slot, Dummy)
    ] + [("", name) for name in components]


def _set_names(members: Expression, inside: Declaration | None = None) -> list[str]:
    """For each component, the name of the set that it comes from, or the empty string."""
    if isinstance(members, Reference) and isinstance(members.declaration, SetDeclaration):
        if members.declaration is not inside:
            return _component_names(members.declaration)
    elif isinstance(members, Chain) and members.operators[0] == "cross":
        return [name for operand in members.operands for name in _set_names(operand, inside)]
    return [""] * members.dimen


def _component_names(declaration: SetDeclaration) -> list[str]:
    if declaration.dimen == 1:
        return [declaration.name]
    for superset in declaration.within:
        if all(names := _set_names(superset, declaration)):
            return names
    return [f"{declaration.name}_{place + 1}" for place in range(declaration.dimen)]


def is_over(parameter: Parameter, declaration: DataObject) -> bool:
    """Whether a parameter's subscripts are the members of this simple set."""
    if not isinstance(declaration, SetDeclaration) or declaration.domain or not parameter.domain:
        return False
    first, *others = parameter.domain.entries
    if not others and isinstance(first.set, Reference) and first.set.declaration is declaration:
        return parameter.subscript_count == declaration.dimen
    return key_sets(parameter) == key_sets(declaration)
