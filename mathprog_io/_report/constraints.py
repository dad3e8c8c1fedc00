"""The constraints that hold the objective back, as a report lists them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mathprog_io._results.members import Values, largest

_NOISE = 1e-9
_MOST_OF_ONE = 1000
_MOST_IN_ALL = 10_000


class BindingRows(NamedTuple):
    """The binding members of one constraint, out of `members`. A stored run has no `relation`."""

    values: Values
    members: int
    relation: str = ""


def with_duals(constraint: Values, relation: str = "") -> BindingRows:
    assert constraint.duals is not None
    priced = constraint.take(abs(constraint.duals) > _NOISE)
    return BindingRows(priced, len(constraint.numbers), relation)


def page_constraints(constraints: Iterable[BindingRows]) -> dict[str, Any]:
    """The members with the largest duals, and as many of each constraint as there is room for."""
    found = [each for each in constraints if len(each.values.numbers)]
    room = min(_MOST_OF_ONE, max(1, _MOST_IN_ALL // max(1, len(found))))
    rows: list[dict[str, Any]] = []
    for values, _, relation in found:
        sizes = np.zeros(len(values.numbers)) if values.duals is None else values.duals
        kept = values.take(largest(sizes, room))
        duals = [None] * len(kept.numbers) if kept.duals is None else kept.duals.tolist()
        rows += [
            {
                "name": kept.name,
                "member": member,
                "relation": relation,
                "value": value,
                "dual": dual,
            }
            for member, value, dual in zip(
                kept.member_names(), kept.numbers.tolist(), duals, strict=True
            )
        ]
    rows.sort(key=lambda row: -abs(row["dual"] or 0))
    return {
        "rows": rows[:_MOST_IN_ALL],
        "total": sum(len(each.values.numbers) for each in found),
        "groups": [
            {"name": values.name, "binding": len(values.numbers), "members": members}
            for values, members, _ in found[:_MOST_IN_ALL]
        ],
    }
