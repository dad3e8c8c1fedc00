"""Which data wins where two sources name one object, and how a default joins another's values."""

import numpy as np

from mathprog_core.data.given import Given, GivenParameter, ModelData, amended, source_name
from mathprog_core.errors import TableError
from mathprog_core.source import Span
from mathprog_core.store.symbols import plain_text
from mathprog_core.syntax.statements import Parameter
from mathprog_core.tables.places import Places


def winning_data(base: ModelData, *layers: ModelData) -> ModelData:
    """The data of a run, in which each layer wins over those before it.

    `base` is the model's data section, or in its place the data files and targets, of which only
    one may give an object its values. The layers are, in turn: a scenario's data, the mappings and
    `--set`, and a scenario's overrides. A layer replaces an object whole, or amends its members.
    A default from below stays in force, unless a data file's block replaces the parameter.
    A column of a set's table wins only over another such column.

    A `table IN` fills only what no target and no layer has: those objects are `overriding`.
    """
    data = ModelData(base.symbols, base.fault_log)
    data.given, data.amendments = dict(base.given), dict(base.amendments)
    data.overriding, data.default_sources = set(base.overriding), dict(base.default_sources)
    data.objective, data.holds = base.objective, dict(base.holds)
    data.fallbacks = set(base.fallbacks)
    data.overridden = base.overridden.union(*(layer.overridden for layer in layers))
    for layer in layers:
        data.overriding |= layer.overriding | layer.given.keys()
        for name, given in layer.given.items():
            below = data.given.get(name)
            if name not in layer.fallbacks:
                data.fallbacks.discard(name)
            elif has_own_data(data, name):
                continue
            else:
                data.fallbacks.add(name)
            if isinstance(below, GivenParameter) and isinstance(given, GivenParameter):
                if given.default is None and not isinstance(given.origin.locate(-1), Span):
                    given = given._replace(default=below.default)
                data.default_sources.setdefault(name, source_name(below))
            data.given[name] = given
            data.amendments.pop(name, None)
        for name, changes in layer.amendments.items():
            earlier = data.amendments.get(name)
            data.amendments[name] = amended(earlier, changes) if earlier else changes
    return data


def has_own_data(data: ModelData, name: str) -> bool:
    given = data.given.get(name)
    return given is not None and not is_only_default(given) and name not in data.fallbacks


def only_default(parameter: Parameter, source: str) -> GivenParameter:
    """Data with no records, to which a default can be added."""
    none = np.empty(0, np.int32)
    values = none if parameter.kind == "symbolic" else np.empty(0)
    return GivenParameter([none] * parameter.subscript_count, values, Places(source))


def is_only_default(given: Given | None) -> bool:
    return isinstance(given, GivenParameter) and given.default is not None and not len(given.values)


def add_given(data: ModelData, name: str, given: Given, place: str) -> None:
    """Add a table's data, which is an error if the object has more than a default already."""
    if (earlier := data.given.get(name)) is not None:
        default, other = (earlier, given) if is_only_default(earlier) else (given, earlier)
        if not is_only_default(default):
            hint = "An object takes its data from one data file or one target."
            raise TableError(f"{name} already has data, and {place} has more", None, hint)
        assert isinstance(default, GivenParameter)
        assert isinstance(other, GivenParameter)
        if other.default is not None and other.default != default.default:
            raise TableError(
                f"{name} has the default {plain_text(other.default)} from {source_name(other)}, "
                f"and another from {source_name(default)}",
                None,
                "Keep one of the two.",
            )
        data.default_sources[name] = source_name(default)
        given = other._replace(default=default.default)
    data.given[name] = given
    data.overriding.add(name)
