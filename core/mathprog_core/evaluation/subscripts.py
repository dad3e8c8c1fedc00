"""Finds the symbols that an object's subscripts can take, while its data is still being read."""

import copy
from collections.abc import Collection, Mapping

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet, ModelData
from mathprog_core.evaluation.arrays import plan
from mathprog_core.evaluation.engine import Engine, Tuning
from mathprog_core.evaluation.objects.layout import layout_of
from mathprog_core.limits import deep_recursion
from mathprog_core.store.arrays import Codes
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s


def subscript_members(
    model: s.CheckedModel,
    data: ModelData,
    declaration: s.Declaration,
    pending: Collection[str],
    background: Mapping[str, GivenSet | GivenParameter],
) -> list[Codes | None]:
    """For each subscript its symbols, perhaps with repeats, or None if `data` does not tell.

    `pending` names objects whose data is still to come. So is that of table statements.
    `background` has data that counts where `data` has none.
    """
    domain = declaration.domain
    if domain is None:
        return []
    known = copy.copy(data)
    known.given = {**background, **data.given}
    engine = Engine(model, known, 1, Tuning(), by_tuple=False)
    tables = [each for each in model.statements if isinstance(each, s.TableIn)]
    awaited = {
        declaration.name for table in tables for declaration in table.filled
    } - data.overriding
    awaited.update(pending)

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
