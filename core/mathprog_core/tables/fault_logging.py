"""Lists the faults of a table's records under the objects that the table gives data to."""

from collections.abc import Iterable, Sequence

from mathprog_core.data.log import DataFault, FaultKind, FaultLog
from mathprog_core.tables.faults import RecordFault


def log_record_faults(
    log: FaultLog,
    faults: Iterable[RecordFault],
    set_name: str | None,
    parameters: Sequence[tuple[str, str]],
) -> None:
    """The table's keys fill the set, if any. `parameters` has each one's name and field."""
    everyone = [name for name, _ in parameters]
    for fault in faults:
        names = [name for name, field in parameters if field == fault.field]
        if fault.kind != "unreadable" or not names:  # the whole record is at fault
            names = [*filter(None, [set_name]), *everyone]
        kind: FaultKind = "duplicate" if fault.kind == "duplicate" else "unreadable"
        hints = [fault.hint] if fault.hint else []
        log.add(DataFault(names[0] if names else "", kind, fault.problem, [fault.place], hints))
        for name in names:
            if name != set_name or kind != "duplicate":  # a set still has that member
                log.spoil(name, fault.key)
