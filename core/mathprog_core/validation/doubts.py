"""What the faults found so far leave unknown, so that one fault sets off no others."""

from collections.abc import Sequence

import numpy as np

from mathprog_core.data.log import FaultLog
from mathprog_core.evaluation.analysis import Node
from mathprog_core.evaluation.engine import Engine
from mathprog_core.store.arrays import Codes, Mask
from mathprog_core.store.index import TupleIndex, plain
from mathprog_core.syntax import statements as s


class Doubts:
    """The objects that the engine cannot be trusted with.

    For a `spoilt` one it would give a default in place of a value that was lost. A `failing` one
    is known to raise for some members. An `incomplete` set seems to lack a member, so a sum over
    it may be too small.
    """

    def __init__(self, engine: Engine, log: FaultLog) -> None:
        self._engine, self._log = engine, log
        self.spoilt: set[s.Declaration] = set()
        self.failing: set[s.Declaration] = set()
        self.incomplete: set[s.Declaration] = set()

    def is_suspect(self, node: Node) -> bool:
        """Whether evaluating the node could run into a fault that is known."""
        return any(
            self.reaches(node, some) for some in (self.spoilt, self.failing, self.incomplete)
        )

    def reaches(self, node: Node, objects: set[s.Declaration]) -> bool:
        return bool(objects) and not objects.isdisjoint(self._engine.analysis.reach(node))

    def is_lost(self, declaration: s.Declaration) -> bool:
        return declaration.name in self._log.lost

    def spoilt_members(
        self, declaration: s.Declaration, keys: Sequence[Codes], size: int, *, exact: bool = False
    ) -> Mask:
        """Which of these members a spoilt record may be for; with `exact`, which it is for."""
        by_known: dict[tuple[int, ...], list[list[int]]] = {}
        for pattern in self._log.spoilt.get(declaration.name, ()):
            known = {k: each for k, each in enumerate(pattern[: len(keys)]) if each is not None}
            if not exact or len(known) == len(keys):
                codes = list(map(self._engine.symbols.code, known.values()))
                by_known.setdefault(tuple(known), []).append(codes)
        matches = np.zeros(size, bool)
        for places, rows in by_known.items():
            if not places:
                return np.ones(size, bool)
            index = TupleIndex(list(np.array(rows, np.int32).T))
            matches |= plain(index.find([keys[place] for place in places])) >= 0
        return matches
