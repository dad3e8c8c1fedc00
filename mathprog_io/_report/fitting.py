"""Fits values onto a page that can be mailed: zeros are left out, and the rest summed or cut.

In a report of several runs, each variable's first subscript is the run, which is never summed.
"""

import re
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.store.arrays import Array
from mathprog_core.store.index import TupleIndex
from mathprog_core.store.symbols import Symbol, plain_text
from mathprog_io._results.members import Subscript, Values, largest, natural_key

# With the chart library's 5 MB and the constraints, a page then stays under 15 MB.
BYTES_FOR_VARIABLES = 7_000_000
NOISE = 1e-9

_SINGLE_VARIABLES = "Single variables"
_MOST_OF_ONE = 1000
_MOST_EQUATIONS = 50
_MOST_IN_ALL = 10_000
_MOST_LABELS_OF_ZEROS = 10_000  # an axis has every hour of a year, also those with no value
_LABELS_SAMPLED = 50
_TIME_WORDS = re.compile(
    r"(?<![a-z])(hour|month|week|da(y|te|ily)|time|period|season|quarter|step|stage|slice)"
)
_TIME_LABELS = re.compile(
    r"(?i)\d{4}-\d\d.*|\d\d?:\d\d.*|[th]_?\d+|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
)


class Binding(NamedTuple):
    """A constraint or a variable, the `places` of its members that bind, and fields for all."""

    values: Values
    places: Array
    fields: Mapping[str, Array]


def page_constraints(found: Iterable[Binding]) -> dict[str, Any]:
    """The members with the largest duals, and as many of each name as there is room for."""
    found = [each for each in found if len(each.places)]
    sizes = [min(len(each.places), _MOST_OF_ONE) for each in found]
    if sum(sizes) > _MOST_IN_ALL:  # most equations merely define a variable
        caps = (_MOST_OF_ONE if np.any(x.fields.get("side", 1)) else _MOST_EQUATIONS for x in found)
        sizes = list(map(min, sizes, caps))
    room = max(1, _fair_share(sizes, _MOST_IN_ALL))
    rows: list[dict[str, Any]] = []
    for (values, places, fields), size in zip(found, sizes, strict=True):
        kept = places[largest(fields["dual"][places], int(min(size, room)))]
        columns = {name: field[kept].tolist() for name, field in fields.items()}
        columns |= {"name": [values.name] * len(kept), "member": values.take(kept).member_names()}
        rows += (dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True))
    rows.sort(key=lambda row: (-abs(row["dual"]), not row["value"]))
    return {
        "rows": rows[:_MOST_IN_ALL],
        "groups": [
            {"name": x.name, "kind": x.kind, "binding": len(places), "members": len(x.numbers)}
            for x, places, _ in found[:_MOST_IN_ALL]
        ],
    }


class Time(IntEnum):
    """What a subscript counts. The highest goes on a chart's axis."""

    NONE = 0
    WITHIN_YEAR = 1
    YEARS = 2


def time_of(subscript: Subscript) -> Time:
    """A guess from its names and its symbols. It only chooses what a chart shows first."""
    words = re.sub(r"([a-z])([A-Z])", r"\1 \2", f"{subscript.name} {subscript.set_name}").lower()
    symbols = _sample(subscript)
    labels = list(map(plain_text, symbols))
    if "year" in words or all(re.fullmatch(r"[yp]?(19|2[01])\d\d", each) for each in labels):
        return Time.YEARS
    is_counted = subscript.name in ("t", "h") and str not in set(map(type, symbols))
    is_time = is_counted or _TIME_WORDS.search(words) or all(map(_TIME_LABELS.fullmatch, labels))
    return Time.WITHIN_YEAR if is_time else Time.NONE


def page_variables(
    variables: Sequence[Values], leading: Iterable[str], *, by_run: bool = False
) -> dict[str, list[Any]]:
    """What the page's script is given, and which to open. Those with no subscript become one."""
    fixed = int(by_run)
    singles = [each for each in variables if len(each.subscripts) == fixed]
    variables = [each for each in variables if len(each.subscripts) > fixed]
    if singles:
        variables.append(_stacked(singles))
    sparse = [_without_zeros(each, fixed) for each in variables]
    share = _fair_share(list(map(_bytes, sparse)), BYTES_FOR_VARIABLES)
    entries = []
    for whole, values in zip(variables, sparse, strict=True):
        fitted, notes = _fitted(values, share, fixed)
        titled = enumerate(zip(fitted.subscripts, fitted.titles(), strict=True))
        entries.append(
            {
                "name": whole.name,
                "description": whole.description,
                "descriptions": [x.description for x in singles if whole.name == _SINGLE_VARIABLES],
                "members": len(whole.numbers),
                "nonZeros": len(values.numbers),
                "isSeveral": whole.name == _SINGLE_VARIABLES,
                "isShortened": bool(notes),
                "notes": notes,
                "numbers": _packed(fitted.numbers, "<f8"),
                "subscripts": [_page_subscript(*each, is_run=k < fixed) for k, each in titled],
            }
        )
    names = {each.name: _SINGLE_VARIABLES for each in singles}
    return {"variables": entries, "opening": [names.get(name, name) for name in leading]}


def _stacked(singles: Sequence[Values]) -> Values:
    """One object whose last subscript is the variable's name."""
    subscripts = [
        runs[0]._replace(ids=np.concatenate([each.ids for each in runs]))
        for runs in zip(*(each.subscripts for each in singles), strict=True)
    ]
    ids = np.arange(len(singles)).repeat([len(each.numbers) for each in singles])
    subscripts.append(Subscript("variable", "", [each.name for each in singles], ids))
    numbers = np.concatenate([each.numbers for each in singles])
    return Values(_SINGLE_VARIABLES, "variable", subscripts, numbers)


def _without_zeros(values: Values, fixed: int) -> Values:
    values = values._replace(duals=None).take(values.numbers != 0)
    subscripts = values.subscripts[:fixed]
    for each in values.subscripts[fixed:]:
        keeps_all = len(values.numbers) and len(each.symbols) <= _MOST_LABELS_OF_ZEROS
        subscripts.append(each if keeps_all else each.without_unused())
    return values._replace(subscripts=subscripts)


def _bytes(values: Values) -> float:
    """About what the variable adds to the page. Base64 takes four bytes for three."""
    row = 8 + sum(_id_type(each).itemsize for each in values.subscripts)
    size = len(values.numbers) * row * 4 / 3
    for each in values.subscripts:
        sample = _sample(each)
        size += len(each.symbols) * len(repr(sample).encode(errors="replace")) / max(1, len(sample))
    return size


def _sample(subscript: Subscript) -> list[Symbol]:
    return subscript.symbols[:: 1 + len(subscript.symbols) // _LABELS_SAMPLED]


def _fair_share(sizes: Sequence[float], left: float) -> float:
    """The most that each may take of the room that is `left`, when the small ones stay whole."""
    for place, size in enumerate(sorted(sizes)):
        if size > (share := left / (len(sizes) - place)):
            return share
        left -= size
    return np.inf


def _fitted(values: Values, share: float, fixed: int) -> tuple[Values, list[str]]:
    """The variable within its share of the page, and a sentence on each thing that it lost."""
    summed_over = []
    while _bytes(values) > share:
        places = [k for k, s in enumerate(values.subscripts) if k >= fixed and len(s.symbols) > 1]
        if len(places) < 2:
            break
        place, smaller = _best_sum(values, places, share)
        summed_over.append(values.titles()[place])
        values = smaller
    notes = [f"Summed over {' and '.join(summed_over)} to fit the page."] * bool(summed_over)
    if _bytes(values) > share and len(values.numbers):
        place = fixed + int(np.argmax([len(each.symbols) for each in values.subscripts[fixed:]]))
        before = len(np.unique(values.subscripts[place].ids))
        values = _cut(values, place, max(1, int(before * share / _bytes(values))))
        if (after := len(values.subscripts[place].symbols)) < before:
            notes.append(
                f"Cut to fit the page: of the {before:,} values of {values.titles()[place]} that "
                f"are in use, the chart and the table have the {after:,} with the largest figures."
            )
    return values, notes


def _best_sum(values: Values, places: list[int], share: float) -> tuple[int, Values]:
    """Hours go first and years last. Otherwise as much detail is kept as fits."""
    times = {place: time_of(values.subscripts[place]) for place in places}
    first_to_go = min(times.values(), key=[Time.WITHIN_YEAR, Time.NONE, Time.YEARS].index)
    sums = {place: _summed(values, place) for place in places if times[place] == first_to_go}
    sizes = {place: _bytes(each) for place, each in sums.items()}
    fitting = [place for place in sums if sizes[place] <= share]
    best = max(fitting, key=sizes.__getitem__) if fitting else min(sums, key=sizes.__getitem__)
    return best, sums[best]


def _summed(values: Values, place: int) -> Values:
    rest = [each for k, each in enumerate(values.subscripts) if k != place]
    index = TupleIndex([each.ids for each in rest])
    sums = np.bincount(index.ids, values.numbers).astype(np.float64)
    return values._replace(subscripts=rest).take(index.first_rows[:-1])._replace(numbers=sums)


def _cut(values: Values, place: int, count: int) -> Values:
    """A symbol is kept in all runs or in none, since a missing member would read as a zero."""
    ids = values.subscripts[place].ids
    values = values.take(np.isin(ids, largest(np.bincount(ids, abs(values.numbers)) + 0.0, count)))
    subscripts = list(values.subscripts)
    subscripts[place] = subscripts[place].without_unused()
    return values._replace(subscripts=subscripts)


def _page_subscript(subscript: Subscript, title: str, *, is_run: bool) -> dict[str, Any]:
    time = Time.NONE if is_run or not subscript.symbols else time_of(subscript)
    if time and all(re.search(r"\d", str(each)) for each in subscript.symbols):
        subscript = _in_natural_order(subscript)
    return {
        "title": title,
        "labels": None if is_run else subscript.labels(),  # the page has the runs' names once
        "isNumeric": not is_run and str not in set(map(type, subscript.symbols)),
        "time": int(time),
        "idBytes": _id_type(subscript).itemsize,
        "ids": _packed(subscript.ids, _id_type(subscript)),
    }


def _in_natural_order(subscript: Subscript) -> Subscript:
    """Sparse members may bring t10 before t9. Labels that differ in more than digits stay put."""
    keys = [natural_key(str(each)) for each in subscript.symbols]
    if str not in set(map(type, subscript.symbols)) or len({tuple(k[::2]) for k in keys}) > 1:
        return subscript
    is_day_first = re.match(r"\d\d?\D\d\d?\D\d{4}", str(subscript.symbols[0]))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return subscript if is_day_first else subscript.keeping(np.array(order))


def _id_type(subscript: Subscript) -> np.dtype[Any]:
    return np.min_scalar_type(len(subscript.symbols)).newbyteorder("<")


def _packed(array: Array, dtype: Any) -> str:
    """Base64 keeps every bit of a number, in half the room that JSON takes."""
    return b64encode(array.astype(dtype).tobytes()).decode()
