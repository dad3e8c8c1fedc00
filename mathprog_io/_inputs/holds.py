"""Reads which members of a variable are to be fixed, or of a constraint dropped.

They are given as data is. So a parameter with the same name and domain stands in for the object.
"""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from mathprog_core.data.given import (
    GivenParameter,
    ModelData,
    Named,
    amended,
    held_values,
    kept_part,
)
from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.operators import LARGEST
from mathprog_core.matrix.program import Bounds
from mathprog_core.store.symbols import member_name
from mathprog_core.syntax.statements import Declaration, Parameter, Variable
from mathprog_core.tables.exchange import InputOutput
from mathprog_io._inputs.changes import Changer
from mathprog_io._inputs.containers import as_pandas
from mathprog_io._inputs.precedence import only_default, winning_data
from mathprog_io._model.objects import key_names
from mathprog_io._request.listener import Listener

_KINDS = {"fix": "variable", "unfix": "variable", "drop": "constraint", "restore": "constraint"}
_TOLERANCE = 1e-6
_FIELDS = ["value", "dual", "lb", "ub"]  # of `Result[name]`


def change_hold(
    data: ModelData, instance: Instance, verb: str, key: str, given: Any, listener: Listener
) -> None:
    """Change `data.holds`. `given` has the values to "fix", or else any members."""
    name = str(key).partition("[")[0].strip()
    owner = instance.model.declarations.get(name)
    if owner is None or owner.noun != _KINDS[verb]:
        names = [n for n, d in instance.model.declarations.items() if d.noun == _KINDS[verb]]
        hint = nearest_name_hint(name, names)
        raise ModelError(f"cannot {verb} {name}: the model has no such {_KINDS[verb]}", None, hint)
    stand_in, given = Parameter(owner.span, name, "", owner.domain), as_pandas(given)
    blank, frees = (
        only_default(stand_in, f"the members given to {verb}"),
        verb not in ("fix", "drop"),
    )
    if verb == "fix" and given is None:
        raise ModelError(f"cannot fix {key} at None", None, "To free it, use unfix.")
    if "[" in key and not isinstance(given, Real | str | None):
        raise ModelError(f"cannot {verb} {key}: give members in the name or after it, not both")
    if verb != "fix":
        given = 1.0 if given is None else _with_ones(given, owner)
    elif "value" in getattr(given, "columns", ()):
        given = given.drop(columns=_FIELDS[1:], errors="ignore")
    if isinstance(given, Real) and abs(float(given)) < LARGEST and "[" not in key:
        hold = blank._replace(default=None if frees else float(given))
    else:
        changes = _members(instance, data, stand_in, {key: given}, listener)
        if (abs(changes.values) >= LARGEST).any():
            raise ModelError(f"cannot fix {key} at Infinity", None, "To free it, use unfix.")
        changes = changes._replace(values=changes.values * np.nan) if frees else changes
        hold = amended(data.holds.get(name, blank), changes)
    if hold.default is None:
        hold = kept_part(hold, np.empty(0), ~np.isnan(hold.values))  # type: ignore[assignment]
    data.holds[name] = hold._replace(origin=blank.origin)
    if hold.default is None and not len(hold.values):
        del data.holds[name]


def held_case(instance: Instance) -> list[tuple[str, str]]:
    """As `Request.case`, for the objects that have members fixed or dropped."""
    owners = (instance.model.declarations[name] for name in instance.data.holds)
    return [("fixed" if isinstance(x, Variable) else "dropped", x.name) for x in owners]


def warn_of_broken_bounds(instance: Instance, warn: Callable[[str], None]) -> None:
    for key, hold in instance.data.holds.items():
        if not isinstance(variable := instance.model.declarations[key], Variable):
            continue
        store = instance.engine.variable_store(variable)
        subscripts, slots = store.listed()
        values = held_values(hold, subscripts, len(slots))
        excess = Bounds(store.at(slots, "lb"), store.at(slots, "ub")).excess(values)
        if (is_outside := excess > _TOLERANCE * (1 + abs(values))).any():
            name = member_name(variable.name, store.key_at(subscripts, int(is_outside.argmax())))
            more = f", as are {is_outside.sum() - 1:,} more" * bool(is_outside.sum() > 1)
            warn(f"{name} is fixed outside its bounds{more}")


def _with_ones(members: Any, owner: Declaration) -> Any:
    """As the data of a parameter that is 1 for these members."""
    if hasattr(members, "columns"):
        others = set(_FIELDS).difference(key_names(owner, _FIELDS))
        return members.drop(columns=list(others), errors="ignore").assign(value=1.0)
    is_keyed = hasattr(members, "iloc") and any(members.index.names)
    if is_keyed or isinstance(members, Mapping) or getattr(members, "dtype", None) == np.bool_:
        hint = "Give a list, an Index, or rows of a DataFrame, as in frame[frame.dual > 0]."
        raise ModelError(f"{owner.name} is given values or a mask, in place of members", None, hint)
    is_tuple = isinstance(members, tuple) and len(members) == owner.subscript_count > 1
    if (is_tuple and not isinstance(members[0], tuple)) or isinstance(members, str | Real):
        members = [members]
    if hasattr(members, "get_level_values"):
        return members.to_frame()[[]].assign(value=1.0)["value"]
    listed = members if isinstance(members, Iterable) else [members]
    return {tuple(each) if isinstance(each, list | np.ndarray) else each: 1.0 for each in listed}


def _members(
    instance: Instance,
    data: ModelData,
    stand_in: Parameter,
    given: Mapping[str, Any],
    listener: Listener,
) -> GivenParameter:
    model, known, layer = instance.model, winning_data(instance.data), ModelData(data.symbols)
    model = model._replace(declarations={**model.declarations, stand_in.name: stand_in})
    for read in instance.history.reads.values():
        layer.given |= read
    layer.overriding, known.symbols, known.holds = model.filled_by_tables, data.symbols, {}
    amendments, known = known.amendments, winning_data(known, layer)
    known.amendments = amendments
    changer = Changer(model, instance.seed, listener, lambda _, below: below)
    model, known = changer.changed(known, changer.overrides([given], known), InputOutput())
    subscripts, columns = Instance(model, known, seed=instance.seed).members(stand_in.name)
    return GivenParameter(subscripts, columns["value"], Named(stand_in.name))
