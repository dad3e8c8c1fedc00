"""Names for the columns that hold an object's subscripts and a set's components."""

import sys
from collections.abc import Iterable

from mathprog_core.syntax.expressions import Chain, Dummy, Expression, Reference
from mathprog_core.syntax.statements import Declaration, SetDeclaration


def key_names(declaration: Declaration, reserved: Iterable[str] = ()) -> list[str]:
    """A name for each subscript, and after them for each component of a set.

    A subscript is named after its dummy index, or else after its set. A name that is reserved
    or has been used, in any letter case, gets `_2`, `_3` and so on.
    """
    names = [dummy or set_name or "index" for dummy, set_name in _subscripts(declaration)]
    if isinstance(declaration, SetDeclaration):
        names += _component_names(declaration)
    return distinct_names(names, reserved)


def key_sets(declaration: Declaration) -> list[str]:
    """For each of `key_names`, the name of the set that it comes from, or the empty string."""
    names = [set_name for _, set_name in _subscripts(declaration)]
    if isinstance(declaration, SetDeclaration):
        names += _component_names(declaration)
    return names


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


def _subscripts(declaration: Declaration) -> list[tuple[str, str]]:
    entries = declaration.domain.entries if declaration.domain else ()
    return [
        (slot.name, set_name)
        for entry in entries
        for slot, set_name in zip(entry.slots, _set_names(entry.set), strict=True)
        if isinstance(slot, Dummy)
    ]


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
