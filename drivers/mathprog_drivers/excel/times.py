"""Undoes what a workbook's way of storing times, as fractions of a day, does to them."""

from datetime import date, datetime, time, timedelta
from typing import Any

# How far a time may have drifted from a whole unit. Adding 1/24 for a year loses up to 40 ms.
_DRIFTS = (
    (timedelta(minutes=1), timedelta(milliseconds=100)),
    (timedelta(seconds=1), timedelta(milliseconds=5)),
)
_Time = datetime | time | timedelta


def even_times(values: list[Any]) -> list[Any]:
    """A column's values, with times as the sheet shows them."""
    kinds = set(map(type, values))
    if not kinds & {datetime, time, timedelta}:
        return values
    distinct = set(values)
    # calamine gives a bare date for midnight, which would stand out in a column of hours.
    days = [value for value in distinct if type(value) is date and datetime in kinds]
    changed: dict[Any, Any] = {day: datetime.combine(day, time()) for day in days}
    changed |= _without_drift([value for value in distinct if isinstance(value, _Time)], changed)
    return list(map(changed.get, values, values))


def _without_drift(times: list[_Time], midnights: dict[Any, Any]) -> dict[_Time, _Time]:
    """Hours made by `=A2+1/24` slip to 22:59:59.998. They are rounded if all the fractions in the
    column are that slight, and are not all that tells its times apart. Otherwise they are meant."""
    rounded = {}
    for moment in times:
        length = _since_origin(moment)
        if not length.microseconds:
            continue
        for unit, drift in _DRIFTS:
            if abs(error := length - round(length / unit) * unit) <= drift:
                rounded[moment] = _earlier(moment, error)
                break
        else:
            return {}
    exact = {*times, *midnights.values()} - rounded.keys()
    is_series = len({*rounded.values(), *exact}) > 1 or len(times) + len(midnights) == 1
    return rounded if is_series else {}


def _since_origin(moment: _Time) -> timedelta:
    if isinstance(moment, timedelta):
        return moment
    return timedelta(seconds=moment.second, microseconds=moment.microsecond)


def _earlier(moment: _Time, error: timedelta) -> _Time:
    if isinstance(moment, time):
        return (datetime.combine(date(2000, 1, 1), moment) - error).time()
    return moment - error
