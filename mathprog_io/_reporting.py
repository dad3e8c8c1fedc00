"""The Python counterpart of `mathprog-io report`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

from mathprog_io._locations import FilePath, Location
from mathprog_io._report.stored_page import write_stored_report


def report(
    target: Location,
    *,
    to: FilePath,
    runs: str | Sequence[str] = (),
    show: str | Sequence[str] = (),
    table_options: Mapping[str, str] | None = None,
) -> None:
    """Write a web page that compares the runs stored in a database, a folder or a workbook.

    `runs` chooses among them by scenario or run_id, as in "base,tax*". The variables that `show`
    names come first on the page. It needs the `report` extra.
    """
    messages: list[str] = []
    runs, show = ([each] if isinstance(each, str) else each for each in (runs, show))
    write_stored_report(target, to, runs, show, table_options or {}, messages.append)
    for message in messages:
        warnings.warn(message, stacklevel=2)
