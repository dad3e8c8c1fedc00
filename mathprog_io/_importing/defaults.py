"""How a parameter's default from one source joins its values from another."""

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData, source_name
from mathprog_core.errors import TableError
from mathprog_core.store.symbols import plain_text
from mathprog_core.syntax.statements import Parameter
from mathprog_core.tables.places import Places


def only_default(parameter: Parameter, source: str) -> GivenParameter:
    """Data with no records, to which a default can be added."""
    none = np.empty(0, np.int32)
    values = none if parameter.kind == "symbolic" else np.empty(0)
    return GivenParameter([none] * parameter.subscript_count, values, Places(source))


def is_only_default(given: GivenSet | GivenParameter | None) -> bool:
    return isinstance(given, GivenParameter) and given.default is not None and not len(given.values)


def add_given(data: ModelData, name: str, given: GivenSet | GivenParameter, place: str) -> None:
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
