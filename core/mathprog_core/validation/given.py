"""Checks an object's records against its domain and its rules, and takes out those at fault."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from itertools import product, repeat
from typing import Any

import numpy as np

from mathprog_core.data.given import Given, GivenParameter, GivenSet, kept_part
from mathprog_core.data.log import MOST_LISTED, DataFault, more_faults
from mathprog_core.errors import ModelError, NearNames, counted
from mathprog_core.evaluation.analysis import Traced, rules_of
from mathprog_core.evaluation.arrays import plan, sets
from mathprog_core.evaluation.arrays.frame import Frame
from mathprog_core.evaluation.engine import Engine
from mathprog_core.evaluation.time_keys import have_twins, twin_hints
from mathprog_core.limits import MOST_NAMES_COMPARED
from mathprog_core.store.arrays import ALL_ROWS, Array, Codes, Mask, Rows, filled
from mathprog_core.store.index import Relation, TupleIndex, plain
from mathprog_core.store.symbols import Key, member_name, plain_text, tuple_text
from mathprog_core.syntax import expressions as e
from mathprog_core.syntax import statements as s
from mathprog_core.validation.findings import Findings
from mathprog_core.validation.tracing import ADMITTED, Tracer

_WIDESPREAD_ROWS = 3
_MOST_RECORDS_TRACED = 200


@dataclass
class _Stray:
    """A tuple that records have and a set lacks. `faults` has one for each object with such."""

    title: str
    set_name: str
    rows: int = 0
    faults: list[DataFault] = field(default_factory=list)

    @property
    def is_widespread(self) -> bool:
        """Then the set is more likely at fault than the records are."""
        return len(self.faults) > 1 and self.rows >= _WIDESPREAD_ROWS


class GivenChecker:
    """Leaves each object with data that the engine accepts, and logs what was wrong with it."""

    def __init__(self, findings: Findings, tracer: Tracer) -> None:
        self._findings, self._tracer = findings, tracer
        self._engine, self._log = findings.engine, findings.log
        self._strays: dict[tuple[object, Key], _Stray] = {}
        self._holed = Traced(self._engine.analysis)  # sets with a member that could not be read

    def check(self, declaration: s.Valued, given: Given) -> Given:
        """The data without the records at fault."""
        name, findings = declaration.name, self._findings
        if name not in self._log.spoilt and not findings.is_suspect(declaration):
            with suppress(ModelError):
                self._engine.valued_store(declaration).prepare()
                return given
        if isinstance(given, GivenParameter):
            assert isinstance(declaration, s.Parameter)
            given = self._parameter(declaration, given) if len(given.values) else given
        else:
            assert isinstance(declaration, s.SetDeclaration)
            if name in self._log.spoilt:
                self._holed.add(declaration)
            given = self._set(declaration, given)
        if name in self._log.spoilt:
            is_simple_set = isinstance(given, GivenSet) and not given.subscripts
            (findings.incomplete if is_simple_set else findings.spoilt).add(declaration)
        return given

    def blame_sets(self) -> None:
        """A member that several objects use is taken to be missing from its set."""
        for (declaration, _), stray in self._strays.items():
            if stray.is_widespread and isinstance(declaration, s.SetDeclaration):
                self._findings.incomplete.add(declaration)

    def list_strays(self) -> None:
        for (declaration, _), stray in self._strays.items():
            if not stray.is_widespread or not isinstance(declaration, s.SetDeclaration):
                self._log.faults += stray.faults
                continue
            users = ", ".join(fault.subject for fault in stray.faults)
            message = f"{stray.title} is not in {stray.set_name}, but {stray.rows:,} records use it"
            given = self._engine.given(declaration)
            places = [given.origin.locate(-1) if given else declaration.span]
            places += [place for fault in stray.faults for place in fault.places]
            hints = [*stray.faults[0].hints[:1], f"They are in {users}."]
            self._log.add(DataFault(declaration.name, "domain", message, places, hints))

    def _parameter(self, parameter: s.Parameter, given: GivenParameter) -> Given:
        engine, name, keys = self._engine, parameter.name, given.subscripts
        frame = Frame.of(engine, parameter.dummies, keys)
        in_doubt = self._findings.spoilt_members(parameter, keys, frame.size, exact=True)
        verdicts = self._tracer.rejections(parameter, frame)
        self._note_strays(parameter, given, verdicts, np.arange(frame.size))
        # Even where the domain is in doubt, a value can be seen to break a bound.
        judged = verdicts < 0
        judged[judged] = self._tracer.all_sound(rules_of(parameter), frame.where(judged))
        valid = judged.copy()
        if judged.any():
            store = engine.parameter_store(parameter)
            valid[judged] = store.obeys_rules(given.values[judged], frame.where(judged))
        broken = (judged & ~valid).nonzero()[0]
        for superset in parameter.within if parameter.kind == "symbolic" else ():
            broken = self._one_respelt([given.values], broken, superset)
        for record in broken[:MOST_LISTED].tolist():
            (value,) = engine.symbols.python_values(given.values[[record]])
            key = engine.symbols.key_at(keys, record)
            try:
                engine.tuples.valued_members(parameter).check(key, value, frame.environment(record))
            except ModelError as error:
                hints = [*error.hints, f"See the declaration at {error.file}:{error.line}."]
                places = [given.origin.locate(record)]
                self._log.add(DataFault(name, "bound", error.message, places, hints))
        self._log.faults += more_faults(name, "bound", len(broken))
        kept = valid & (verdicts == ADMITTED) & ~in_doubt
        self._spoil(name, keys, ~kept & (verdicts < 0))
        return kept_part(given, kept, kept)

    def _set(self, declared: s.SetDeclaration, given: GivenSet) -> Given:
        engine, keys = self._engine, list(given.subscripts)
        frame = Frame.of(engine, declared.dummies, keys)
        if not frame.size:
            return given
        count = len(given.components[0])
        owners = np.zeros(count, np.intp) if given.owners is None else given.owners
        verdicts = self._tracer.rejections(declared, frame)
        firsts = np.append(np.arange(count), -1)[owners.searchsorted(np.arange(frame.size))]
        self._note_strays(declared, given, verdicts, firsts)
        usable = verdicts == ADMITTED
        usable[usable] = self._tracer.all_sound(declared.within, frame.where(usable))
        kept = usable[owners]
        for superset in declared.within:
            if len(rows := kept.nonzero()[0]):
                tuples = [column[rows] for column in given.components]
                inside = sets.contains(superset, tuples, frame.select(owners[rows]))
                kept[rows] = inside
                self._note_outsiders(declared, given, superset, rows[~kept[rows]])
        if not keys and not usable[0]:
            self._log.lost.add(declared.name)
            self._findings.spoilt.add(declared)
        usable &= ~self._findings.spoilt_members(declared, keys, frame.size) if keys else True
        if keys:
            usable[owners[~kept]] = False
            self._spoil(declared.name, keys, ~usable & (verdicts < 0))
            kept &= usable[owners]
        elif not kept.all():
            # Parameters may well use the members that are taken out.
            self._holed.add(declared)
            self._log.spoil(declared.name, ())
        return kept_part(given, usable, kept)

    def _spoil(self, name: str, keys: list[Codes], chosen: Mask) -> None:
        if chosen.any():
            for key in self._engine.symbols.tuples([column[chosen] for column in keys]) or [()]:
                self._log.spoil(name, key)

    def _note_outsiders(
        self, declared: s.SetDeclaration, given: GivenSet, superset: e.Expression, records: Rows
    ) -> None:
        if self._holed.is_reached_by(superset):
            return
        key_at = self._engine.symbols.key_at
        is_product = isinstance(superset, e.Chain) and superset.operators[0] == "cross"
        factors = superset.operands if isinstance(superset, e.Chain) and is_product else [superset]
        members = [_ListedSet(self._engine, factor) for factor in factors]
        records = self._one_respelt(given.components, records, superset)
        for record in records[:MOST_LISTED].tolist():
            element = key_at(given.components, record)
            owner = 0 if given.owners is None else int(given.owners[record])
            name = member_name(declared.name, key_at(given.subscripts, owner))
            message = f"{name} contains {tuple_text(element)}, which is not in {superset.span.text}"
            hints, end = twin_hints(self._engine, element, superset), 0
            for factor, listed in () if hints else zip(factors, members, strict=True):
                part, end = element[end : end + factor.dimen], end + factor.dimen
                if part not in listed.known and (near := listed.nearest(part)):
                    hints.append(f"Did you mean {tuple_text(near)}?")
            place = given.origin.locate(record)
            self._log.add(DataFault(declared.name, "domain", message, [place], hints))
        self._log.faults += more_faults(declared.name, "domain", len(records))

    def _one_respelt(self, columns: Sequence[Codes], records: Rows, node: e.Expression) -> Rows:
        """Of the records that spell members of a set otherwise, the first stands for all."""
        if not len(records):
            return records
        respelt = have_twins(self._engine, [column[records] for column in columns], node)
        return np.delete(records, respelt.nonzero()[0][1:])

    def _note_strays(
        self, declaration: s.Valued, given: Given, verdicts: Array, records: Rows
    ) -> None:
        """One fault for each tuple that the domain rejects, however many rows have it.

        Dates that their set spells otherwise are one slip, and so one fault.
        """
        if declaration.domain is None or not (verdicts >= 0).any():
            return
        engine, name, dummies = self._engine, declaration.name, declaration.dummies
        entries = engine.entries(declaration.domain)
        keys, origin = given.subscripts, given.origin
        present = Relation(keys)
        for verdict in np.unique(verdicts[verdicts >= 0]).tolist():
            entry = entries[verdict] if verdict < len(entries) else None
            own = plan.dummies_of(entry) if entry else []
            places = list(map(dummies.index, own or dummies))
            rows = (verdicts == verdict).nonzero()[0]
            columns, is_respelt = [keys[place][rows] for place in places], np.zeros(len(rows), bool)
            if entry and entry.set.dimen == len(places):
                is_respelt = have_twins(engine, columns, entry.set)
            respelt, rows = rows[is_respelt], rows[~is_respelt]
            others = engine.symbols.tuples([column[respelt] for column in keys])
            for gap in {_replaced(key, places, repeat(None)) for key in others}:
                self._log.spoil(name, gap)
            meant = self._spoil_meant(name, present, rows, places, entry) if entry else {}
            if self._holed.is_reached_by(entry.set if entry else declaration.domain):
                continue
            groups = [respelt] if len(respelt) else []
            if len(rows):
                order, starts, _ = TupleIndex([column[~is_respelt] for column in columns]).groups
                groups += np.split(rows[order], starts[1:-1])
            for group in sorted(groups, key=min)[:MOST_LISTED]:
                key = engine.symbols.key_at(keys, int(group[0]))
                error = self._findings.domain_error(declaration, key, declaration.span)
                element = tuple(key[place] for place in places)
                hints = [*error.hints, *meant.get(int(group[0]), ())]
                if len(group) > 1:
                    what = "that spelling" if group is respelt else tuple_text(element)
                    hints.append(f"{counted(len(group), 'record')} have {what}.")
                where = [origin.locate(int(k)) for k in records[group[:MOST_LISTED]]]
                owner: object = entry or declaration
                if entry and plan.is_plain(entry) and isinstance(entry.set, e.Reference):
                    owner = entry.set.declaration
                title = "the spelling of " * (group is respelt) + tuple_text(element)
                stray = _Stray(title, entry.set.span.text if entry else "")
                stray = self._strays.setdefault((owner, () if group is respelt else element), stray)
                stray.rows += len(group)
                stray.faults.append(DataFault(name, "domain", error.message, where, hints))
            self._log.faults += more_faults(name, "domain", len(groups))

    def _spoil_meant(
        self, name: str, present: Relation, rows: Rows, places: list[int], entry: e.Entry
    ) -> dict[int, list[str]]:
        """Put the gaps that these stray records may have left in doubt. Returns hints by row."""
        hints, members = {}, _ListedSet(self._engine, entry.set)
        is_listed = members.keys and len(members.columns) == len(places)
        keys = self._engine.symbols.tuples([column[rows] for column in present.columns])
        for count, (row, key) in enumerate(zip(rows.tolist(), keys, strict=True)):
            gaps, likely = [_replaced(key, places, repeat(None))], None
            if is_listed and count < _MOST_RECORDS_TRACED:
                gaps, likely = members.gaps(key, places, present)
            for gap in gaps:
                self._log.spoil(name, gap)
            if likely:
                hints[row] = [f"Is it for {member_name(name, likely)}, which has no record?"]
        return hints


class _ListedSet:
    """The members of a set, unless they depend on a dummy index or are too many to compare."""

    def __init__(self, engine: Engine, node: e.Expression) -> None:
        self._symbols, self.columns = engine.symbols, [np.empty(0, np.int32)] * node.dimen
        with suppress(ModelError):
            if not engine.analysis.free(node):
                relation = sets.family(node, Frame(engine)).relation
                if relation.size <= MOST_NAMES_COMPARED:
                    self.columns = relation.columns
        self.keys = engine.symbols.tuples(self.columns)
        self.known = set(self.keys)
        self._names = [NearNames(map(plain_text, each)) for each in zip(*self.keys, strict=True)]

    def nearest(self, element: Key, among: Mask = ALL_ROWS) -> Key | None:
        """The member that differs in one component only, by spelling or as text from a number."""
        agrees = [x == self._symbols.code(y) for x, y in zip(self.columns, element, strict=True)]
        for place, (symbol, names) in enumerate(zip(element, self._names, strict=False)):
            rest = reduce(np.logical_and, agrees[:place] + agrees[place + 1 :], among)
            if isinstance(symbol, str):
                row = names.place_of_nearest(symbol.strip(), rest)
            else:  # numbers are not near each other: 2041 is no more 2040 than it is 2014
                is_twin = self.columns[place] == self._symbols.code(plain_text(symbol))
                row = next(iter(np.flatnonzero(rest & (is_twin | agrees[place])).tolist()), None)
            if row is not None:
                return self.keys[row]
        return None

    def gaps(self, key: Key, places: list[int], present: Relation) -> tuple[list[Key], Key | None]:
        """The members that a record may be for, and one of them if it is worth a hint.

        A misspelt record leaves a gap among the `present` ones, which is no second fault. Its
        subscripts at `places` are not in this set.
        """
        swapped = []  # with two subscripts exchanged, in each way that puts it into the set
        for place, other in product(places, range(len(key))):
            each = _replaced(key, (place, other), (key[other], key[place]))
            is_member = tuple(each[k] for k in places) in self.known
            if is_member and plain(present.rows_of(self._symbols.columns([each])))[0] < 0:
                swapped.append(each)
        element = tuple(key[place] for place in places)
        columns = [filled(self._symbols.encode([symbol]), len(self.keys)) for symbol in key]
        is_gap = plain(present.rows_of(_replaced(columns, places, self.columns))) < 0
        if near := self.nearest(element, is_gap):
            meant = _replaced(key, places, near)
            is_told = len(near) == 1 and near == self.nearest(element)
            return [*swapped, meant], None if is_told else meant
        # The other subscripts may leave only one choice.
        if is_gap.sum() == 1 and len(key) > len(element) and not swapped:
            only = _replaced(key, places, self.keys[is_gap.argmax()])
            return [only], only
        return swapped, None


def _replaced(key: Iterable[Any], places: Iterable[int], new: Iterable[Any]) -> tuple[Any, ...]:
    changes = dict(zip(places, new, strict=False))
    return tuple(changes.get(place, old) for place, old in enumerate(key))
