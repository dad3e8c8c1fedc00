"""Finds the symbols that an object's subscripts can take, while its data is still being read."""

from collections.abc import Collection

import numpy as np

from mathprog_core.data.given import ModelData
from mathprog_core.evaluation.arrays import plan
from mathprog_core.evaluation.engine import Engine, Tuning
from mathprog_core.evaluation.objects.layout import layout_of
from mathprog_core.limits import deep_recursion
from mathprog_core.store.arrays import Codes
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s


def subscript_members(
    model: s.CheckedModel, data: ModelData, declaration: s.Declaration, pending: Collection[str]
) -> list[Codes | None]:
    """For each subscript its symbols, perhaps with repeats, or None if `data` does not tell.

    `pending` names objects whose data is still to come. So is that of table statements.
    """
    domain = declaration.domain
    if domain is None:
        return []
    engine = Engine(model, data, 1, Tuning(), by_tuple=False)
    awaited = (model.filled_by_tables - data.overriding).union(pending)

    def members(part: e.Domain) -> dict[e.Dummy, Codes]:
        if any(getattr(used, "name", None) in awaited for used in engine.analysis.reach(part)):
            return {}
        with deep_recursion(), np.errstate(all="ignore"):
            layout = layout_of(engine, part)
        if layout.span is None:
            return {}
        columns = [column for factor in layout.factors for column in factor.relation.columns]
        return dict(zip(part.dummies, columns, strict=True))

    parts = [
        e.Domain(domain.span, (entry,), None, tuple(plan.dummies_of(entry)))
        for entry in engine.entries(domain)
    ]
    if any(engine.analysis.free(part) or not part.dummies for part in parts):
        parts = [e.Domain(domain.span, domain.entries, None, domain.dummies)]
    found = {dummy: codes for part in parts for dummy, codes in members(part).items()}
    return [found.get(dummy) for dummy in domain.dummies]
