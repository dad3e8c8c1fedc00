"""What `validate` finds: the faults in a model's data, and where each object's data is from."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

from mathprog_core.data.given import Given, GivenParameter, ModelData, place_text, source_name
from mathprog_core.data.log import DataFault, FaultLog
from mathprog_core.errors import counted
from mathprog_core.evaluation.instance import Instance
from mathprog_core.evaluation.time_keys import spelling_warnings
from mathprog_core.redaction import redact
from mathprog_core.store.symbols import quoted_text
from mathprog_core.syntax.statements import CheckedModel, TableIn
from mathprog_core.tables.recorder import Recorder
from mathprog_core.validation.findings import title_of
from mathprog_core.validation.validator import Validator
from mathprog_io._inputs.gathering import InputReader, check_table_options
from mathprog_io._model.objects import DataObject, data_objects
from mathprog_io._model.table_statements import outside_inputs
from mathprog_io._request.listener import Listener
from mathprog_io._request.request import Request

_MOST_FAULTS_SHOWN = 20  # for one object
_MOST_PLACES_SHOWN = 6
_PARTS = re.compile(r", (?=(?:line|row|record|column) )")


class Validation:
    """The faults in a model's data, and the sources of that data.

    Made by `Model.validate`. It prints as `mathprog-io validate` does.

    `faults` and `sources` are lists of dicts, as in that command's `--json`. `unchecked` names the
    statements that the faults keep from being checked in full.
    """

    faults: list[dict[str, Any]]
    sources: list[dict[str, Any]]
    unchecked: list[str]
    warnings: list[str]

    @property
    def ok(self) -> bool:
        """Whether there is no fault."""
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"<mathprog_io.Validation: {counted(fault_count(self.faults), 'fault')}>"

    def _repr_pretty_(self, printer: Any, _is_cycle: bool) -> None:
        """In a notebook, it displays as it prints."""
        printer.text(str(self))

    def __str__(self) -> str:
        groups = [list(some) for _, some in groupby(self.faults, lambda fault: fault["object"])]
        ending = f"Found {counted(fault_count(self.faults), 'fault')}."
        if self.unchecked:
            ending += (
                f" {counted(len(self.unchecked), 'statement')} could be checked only in part"
                + ("; validate again when the faults are mended." if self.faults else ".")
            )
        blocks = [_source_lines(self.sources), *map(_fault_lines, groups), [ending]]
        return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def validate(model: CheckedModel, request: Request, listener: Listener) -> Validation:
    check_table_options(request)
    log, exchange = FaultLog(), listener.open_exchange(request.dsn)
    with exchange.unit_of_work(is_trial=True):
        model, data = InputReader(model, request, exchange, listener).read(log)
        amended = {name: len(changes.values) for name, changes in data.amendments.items()}
        read_back = {each for each in model.statements if isinstance(each, TableIn)}
        read_back -= set(outside_inputs(model))
        instance = Instance(model, data, seed=request.seed)
        validator = Validator(instance, log, Recorder(exchange, log=log), read_back)
        validator.run(listener)
    for warning in spelling_warnings(instance.engine):
        listener.warn(warning)
    with exchange.unit_of_work(is_trial=True):
        validator.check_outputs(exchange)
    order = {name: place for place, name in enumerate(model.declarations)}
    for fault in log.faults:
        order.setdefault(fault.subject, len(order))
    found = Validation()
    found.faults = [_as_dict(f) for f in sorted(log.faults, key=lambda f: order[f.subject])]
    found.sources = [
        _source(each, validator.data.get(each.name), data, amended.get(each.name, 0), log)
        for each in sorted(data_objects(model), key=lambda each: order[each.name])
        if not each.assigned
    ]
    found.unchecked = list(map(title_of, validator.unsure))
    found.warnings = listener.warnings
    return found


def fault_count(faults: Sequence[Mapping[str, Any]]) -> int:
    return sum(fault["count"] for fault in faults)


def _as_dict(fault: DataFault) -> dict[str, Any]:
    return {
        "object": fault.subject,
        "kind": fault.kind,
        "message": redact(fault.message),
        "places": list(dict.fromkeys(redact(place_text(place)) for place in fault.places)),
        "hints": [redact(hint) for hint in fault.hints],
        "count": fault.times,
    }


def _source(
    declaration: DataObject, given: Given | None, data: ModelData, amended: int, log: FaultLog
) -> dict[str, Any]:
    name, records, default = declaration.name, 0, None
    source = source_name(given) if given else None
    default_source = data.default_sources.get(name, source)
    if isinstance(given, GivenParameter):
        records = len(given.values)
        default = None if given.default is None else quoted_text(given.default)
        source = None if source == default_source and default and not records else source
    elif given:
        records = len(given.components[0])
    if default is None and declaration.default:
        default, default_source = " ".join(declaration.default.span.text.split()), "the model"
    return {
        "object": name,
        "source": source and redact(source),
        "records": None if name in log.lost else records,
        "default": default and redact(default),
        "default_source": default and default_source and redact(default_source),
        "members_set": amended,
    }


def _source_lines(sources: Sequence[Mapping[str, Any]]) -> list[str]:
    width = max((len(each["object"]) for each in sources), default=0)
    lines = ["Data:"] * bool(sources)
    for each in sources:
        parts = []
        if each["records"] is None:
            parts.append("not read")
        elif each["source"]:
            parts.append(f"{counted(each['records'], 'record')} from {each['source']}")
        if each["members_set"]:
            parts.append(f"{counted(each['members_set'], 'member')} set singly")
        if each["default"]:
            parts.append(f"default {each['default']} from {each['default_source']}")
        lines.append(f"  {each['object']:{width}}  {'; '.join(parts) or 'no data'}")
    return lines


def _beyond(before: str, place: str) -> str:
    """A place without the file and the row that it shares with the one before."""
    parts = _PARTS.split(place)
    for shared in _PARTS.split(before):
        if len(parts) == 1 or parts[0] != shared:
            break
        del parts[0]
    return ", ".join(parts)


def _fault_lines(faults: Sequence[Mapping[str, Any]]) -> list[str]:
    lines = [f"{faults[0]['object']}: {counted(fault_count(faults), 'fault')}"]
    # Many faults of one kind must not crowd out the only one of another.
    seen: dict[str, int] = {}
    hidden, last_hints = 0, None
    for fault in faults:
        seen[fault["kind"]] = seen.get(fault["kind"], 0) + 1
        if seen[fault["kind"]] > _MOST_FAULTS_SHOWN:
            hidden += fault["count"]
            continue
        message, (first, *others) = fault["message"], fault["places"] or [""]
        lines.append(f"  {first}: {message}" if first else f"  {message}")
        if fault["hints"] != last_hints:
            lines += [f"    {hint}" for hint in fault["hints"]]
        last_hints = fault["hints"]
        if others:
            rest = len(others) - _MOST_PLACES_SHOWN
            more = [f"and {rest:,} more"] * (rest > 0)
            shown = [_beyond(*pair) for pair in pairwise([first, *others[:_MOST_PLACES_SHOWN]])]
            lines.append(f"    Also: {'; '.join([*shown, *more])}")
    return lines + [f"  and {hidden:,} more, which --json lists"] * bool(hidden)
