"""The faults that turn up while the model is evaluated, each listed once however often it does."""

from collections.abc import Sequence

import numpy as np

from mathprog_core.data.log import MOST_LISTED, DataFault, FaultLog, more_faults
from mathprog_core.errors import MathProgError, ModelError, counted
from mathprog_core.evaluation.engine import Engine
from mathprog_core.source import Span
from mathprog_core.store.arrays import Codes
from mathprog_core.store.index import TupleIndex
from mathprog_core.store.symbols import Symbol, member_name
from mathprog_core.syntax import statements as s


def domain_error(
    engine: Engine, declaration: s.Declaration, key: tuple[Symbol, ...], span: Span
) -> ModelError:
    """What a run says of a member that is outside its domain."""
    try:
        engine.tuples.members(declaration).enter(key, span)
    except ModelError as error:
        return error
    name = declaration.name
    return ModelError(f"{member_name(name, key)} is outside the domain of {name}", span)


class Needs:
    """What the model has asked of its data in vain. `subject` names the statement at hand."""

    def __init__(self, engine: Engine, log: FaultLog) -> None:
        self.log = log
        self.subject = ""
        self._engine = engine
        self._missing: dict[s.Declaration, list[list[Codes]]] = {}
        self._first_use: dict[s.Declaration, Span] = {}
        self._reported: set[object] = set()

    def missing(self, declaration: s.Declaration, keys: list[Codes], span: Span) -> None:
        self._missing.setdefault(declaration, []).append(keys)
        self._first_use.setdefault(declaration, span)

    def outside(self, declaration: s.Declaration, keys: list[Codes], span: Span) -> None:
        """A reference in the model, at `span`, is to members that cannot exist."""
        if self._is_new(span):
            [key] = self._engine.symbols.tuples([column[:1] for column in keys])
            error = domain_error(self._engine, declaration, key, span)
            if others := len(keys[0]) - 1:
                error.hints.append(f"The same goes for {counted(others, 'other member')} here.")
            self.log.add_error(declaration.name, "domain", error)

    def broke_rule(self, declaration: s.Declaration, error: ModelError) -> None:
        """A default or a formula gives a value that the declaration forbids."""
        if self._is_new(declaration):
            self.log.add_error(declaration.name, "bound", error)

    def failed(self, error: MathProgError) -> None:
        """Any other error, such as a division by zero."""
        if self._is_new(error.span or error.message):
            self.log.add_error(self.subject, "error", error)

    def has_faults(self) -> bool:
        return bool(self.log.faults or self._missing)

    def list_missing(self) -> None:
        for declaration, parts in self._missing.items():
            name, span = declaration.name, self._first_use[declaration]
            needed = f"It is needed at {span.source.name}:{span.line}, and has no default."
            keys = _distinct([np.concatenate(column) for column in zip(*parts, strict=True)])
            given = self._engine.given(declaration)
            if given is None or not keys:
                places = [given.origin.locate(-1) if given else declaration.span]
                self.log.add(DataFault(name, "missing", f"no data for {name}", places, [needed]))
                continue
            places = [given.origin.locate(-1)]
            for key in self._engine.symbols.tuples([column[:MOST_LISTED] for column in keys]):
                message = f"no value for {member_name(name, key)}"
                self.log.add(DataFault(name, "missing", message, places, [needed]))
            self.log.faults += more_faults(name, "missing", len(keys[0]))

    def _is_new(self, cause: object) -> bool:
        cause = (cause.source.name, cause.start, cause.end) if isinstance(cause, Span) else cause
        is_new = cause not in self._reported
        self._reported.add(cause)
        return is_new


def _distinct(keys: Sequence[Codes]) -> list[Codes]:
    rows = TupleIndex(keys).distinct_rows() if keys else None
    return [column[rows] for column in keys]
