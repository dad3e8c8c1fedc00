"""What a table's numeric fields hold besides bare numbers: words for no value, and formats."""

from collections.abc import Sequence

import numpy as np

from mathprog_core.store.arrays import Mask
from mathprog_core.tables.contract import Unreadable
from mathprog_core.tables.gathering import RawTable
from mathprog_core.tables.numerals import format_of, parse_number
from mathprog_core.tables.options import ReadingOptions

_USUAL_FOR_MISSING = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "..", "\\n"}


def apply_missing(table: RawTable, options: ReadingOptions) -> None:
    """What `missing=` lists has no value. Other usual words for that get the option as a hint."""
    words = {word.strip().casefold() for word in (options.missing or "").split(",")} - {""}
    markers = [number for number in map(parse_number, words) if number is not None]
    for field, column in table.numbers.items():
        if markers:
            column[np.isin(column, markers)] = np.nan
        cells = table.unreadable.get(field, {}) if field not in table.codes else {}
        # Cells with the same text are one object, which is judged once.
        distinct = dict(zip(map(id, cells.values()), cells.values(), strict=True))
        judged = {key: _judged(cell, words, options) for key, cell in distinct.items()}
        if any(judged[key] is not cell for key, cell in distinct.items()):
            found = zip(cells, map(judged.get, map(id, cells.values())), strict=True)
            table.unreadable[field] = {row: cell for row, cell in found if cell}


def _judged(cell: Unreadable, missing: set[str], options: ReadingOptions) -> Unreadable | None:
    text = cell.value.strip() if isinstance(cell.value, str) else ""
    if text.casefold() in missing:
        return None
    if text.casefold() in _USUAL_FOR_MISSING and options.how_to_set:
        remedy = options.how_to_set(f"missing={text}")
        hint = f"For no value, leave it empty. Or, if this means no value, {remedy}."
        return Unreadable(cell.value, cell.problem, hint, cell.address)
    return cell


def judge_formats(table: RawTable, records: Mask, fields: Sequence[str]) -> None:
    """Say how the formatted numbers of one value field are read, unless that is ambiguous."""
    cells = [
        (row, field, text)
        for field in fields
        for row, text in table.formatted.get(field, {}).items()
        if records[row]
    ]
    if not cells:
        return
    cells.sort()
    if percentage := next((cell for cell in cells if "%" in cell[2]), None):
        for field in fields:
            is_bare = records & (abs(table.numbers[field]) > 0)
            is_bare[list(table.formatted.get(field, ()))] = False
            if is_bare.any():
                bare = int(is_bare.argmax())
                table.unreadable.setdefault(percentage[1], {})[percentage[0]] = Unreadable(
                    percentage[2],
                    f"is ambiguous beside {table.numbers[field][bare]:.15g} at "
                    f"{table.places.within(bare)}, which may be a percentage or a fraction",
                    "Write all of them with %, or none.",
                )
                return
    examples = {format_of(text): (row, field, text) for row, field, text in reversed(cells)}
    readings = ", ".join(
        f"{text.strip()} as {table.numbers[field][row]:.15g}"
        for row, field, text in sorted(examples.values())
    )
    field = f" in field {fields[0]}" if len(fields) == 1 else ""
    table.warn(f"{table.places.source}: formatted numbers{field} are read like this: {readings}.")
