"""Finds twins: symbols that differ, but may be one key in two spellings.

`2030-01-03` has the twins `03/01/2030`, `3 Jan 2030` and a spreadsheet's serial number 47486. A
long id is the twin of its rounded number, and full-width letters are that of plain ones. As
`03/01/2030` may also be in March, twins only explain; `identity` says what is surely the same.
"""

import datetime as dt
import re
import unicodedata
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress

from mathprog_core.store.symbols import Symbol

_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d)?(?:(?(1)[T ])\d\d:\d\d(?::\d\d(?:\.\d{1,6}(\d*?)0*)?)?"
    r"(?: ?(Z|UTC|[+-]\d\d(?::?\d\d)?))?)?",
    re.ASCII,
)
_TIME = re.compile(r"(?i)T?(\d\d?):(\d\d)(?::(\d\d)(?:[.,]0+)?)? ?(?:([ap])\.?m\.?)?\Z")
_DATE_PART = re.compile(r"\d+|[^\W\d]+")
_FILLER = re.compile(
    r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|de|of|[\u5e74\u6708\u65e5]"
)
# English first; then German, French, Spanish, Italian, Portuguese and Dutch where they differ.
_MONTH_NAMES = (
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mrz|mrt|maa", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
_MONTH = re.compile("|".join(f"({names})" for names in _MONTH_NAMES))
_FULL_WIDTH = re.compile(r"[\u3000\uff01-\uffef]")
_LONG_ID = re.compile(r"-?[1-9]\d{15,300}", re.ASCII)
_ZEROS = str.maketrans("123456789", "0" * 9)
_SERIAL_ZERO = dt.datetime(1899, 12, 30)
_SERIALS = 10_000, 110_000  # 1927 to 2201


def identity(symbol: Symbol) -> Hashable | None:
    """What all ISO spellings of one date, time or instant have in common."""
    if not (isinstance(symbol, str) and symbol and (match := _ISO.fullmatch(symbol))):
        return None
    text = symbol[: match.start(3)].rstrip() + match[3].replace("UTC", "Z") if match[3] else symbol
    try:
        moment = (dt.datetime if match[1] else dt.time).fromisoformat(text)
    except ValueError:
        return None
    return (moment, match[2]) if match[2] else moment  # Python has no nanoseconds


def rounded_id(symbol: Symbol) -> float | None:
    """The number that a model or a data section makes of a long id's digits."""
    if isinstance(symbol, str):
        return float(symbol) if _LONG_ID.fullmatch(symbol) else None
    return symbol if abs(symbol) >= 2**53 else None


def is_date(text: str) -> bool:
    """Whether this spells a month or a day in any way, perhaps with a time."""
    return bool(re.fullmatch(r"\d{4}-\d\d(?:-\d\d\b.*)?", text) or _dates(text))


def may_have_twin(symbol: Symbol) -> bool:
    return bool(rounded_id(symbol)) or any(_readings(symbol))


class Twins:
    """The twins that a symbol has among `members`."""

    def __init__(self, members: Iterable[Symbol]) -> None:
        self._members = dict.fromkeys(members)
        self._by_meaning: dict[Hashable, list[Symbol]] = {}
        self._by_likeness: dict[Hashable, list[Symbol]] = {}
        for member in self._members:
            meanings, likenesses = _readings(member)
            for meaning in meanings:
                self._by_meaning.setdefault(meaning, []).append(member)
            for likeness in likenesses:
                self._by_likeness.setdefault(likeness, []).append(member)

    def of(self, symbol: Symbol) -> list[Symbol]:
        """A member has none."""
        if symbol in self._members:
            return []
        meanings, likenesses = _readings(symbol)
        found = [m for each in (*meanings, *likenesses) for m in self._by_meaning.get(each, ())]
        found += [m for each in (*meanings, symbol) for m in self._by_likeness.get(each, ())]
        found += [m for m in likenesses if isinstance(m, str | float) and m in self._members]
        return [twin for twin in dict.fromkeys(found) if not _is_reordered(symbol, twin)]


def twins_among(keys: list[Symbol], members: list[Symbol]) -> list[tuple[Symbol, Symbol]]:
    """Each key with each of its twins. Long series of plain ISO times are not parsed one by one."""
    if layout := _iso_layout(members):
        if layout == _iso_layout(keys):
            return []
        moments = [each for key in keys for some in _readings(key) for each in some]
        if all(map(precision, keys)):  # a month, or a day without a year, is no one moment
            starts = {
                m.isoformat(layout[10:11] or " ")[: len(layout)]
                for m in moments
                if isinstance(m, dt.datetime)
            }
            members = list(filter(starts.__contains__, members))
    twins = Twins(members)
    return [(key, twin) for key in keys for twin in twins.of(key)]


def _iso_layout(symbols: list[Symbol]) -> str:
    """As in `0000-00-00 00:00`, if all of these are spelt so."""
    if set(map(type, symbols)) != {str}:
        return ""
    layouts = "\n".join(map(str, symbols)).translate(_ZEROS)
    first = layouts.partition("\n")[0]
    is_plain = re.fullmatch("0000-00-00(?:[ T]00:00(?::00)?)?", first)
    return first if is_plain and layouts == "\n".join([first] * len(symbols)) else ""


def grain(dates: list[Symbol]) -> int:
    """The finest `precision` that the first hundred of these dates need."""
    readings = (each for date in dates[:100] for some in _readings(date) for each in some)
    moments = [moment for moment in readings if isinstance(moment, dt.datetime)]
    if any(moment.time() != dt.time() for moment in moments):
        return 2
    return int(any(moment.day > 1 for moment in moments))


def precision(date: Symbol) -> int:
    """Whether a date is spelt to the month (0), to the day (1), or with a time (2)."""
    if not isinstance(date, str):
        return 2
    return 2 if ":" in date else int(len(_DATE_PART.findall(date)) > 2)


def difference(one: Symbol, other: Symbol) -> str:
    """A sentence or two on how twins differ, and what to do about it."""
    if _FULL_WIDTH.search(f"{one}{other}"):
        return "One of them has full-width characters, which are not the ordinary ones."
    if rounded_id(one):
        return "A number cannot hold all digits of such an id. Put it in quotes, as text."
    if len({bool(getattr(identity(each), "tzinfo", None)) for each in (one, other)}) > 1:
        return "One has a time zone, and the other has none. Give both with a zone, or neither."
    serial = "" if type(one) is type(other) else "A spreadsheet stores a date as such a number. "
    return f"{serial}Dates are compared as text, so spell them alike."


def _readings(symbol: Symbol) -> tuple[list[Hashable], list[Hashable]]:
    """What a symbol may mean, and what it is only like. Two likenesses make no twins.

    A time in a zone is like the same time without one, a day like its month, and so on.
    """
    if not isinstance(symbol, str):
        return [], [*_number_as_date(symbol)]
    if not symbol.isascii() and _FULL_WIDTH.search(symbol):
        plain = unicodedata.normalize("NFKC", symbol)
        return [], [plain, float(plain)] if plain.isdecimal() else [plain]
    if symbol.isdecimal():
        return [], [number] if (number := rounded_id(symbol)) else [*_number_as_date(float(symbol))]
    exact = identity(symbol)
    meanings: list[Hashable] = [exact] if exact else list(_dates(symbol).values())
    likenesses: list[Hashable] = []
    for moment in meanings:
        if isinstance(moment, dt.datetime) and moment.tzinfo:
            likenesses.append(moment.replace(tzinfo=None))
        elif isinstance(moment, dt.datetime) and not (moment.hour or moment.minute):
            likenesses.append((None, moment.month, moment.day))
            likenesses += [(moment.year, moment.month, None)] * (moment.day == 1)
    return meanings, likenesses


def _number_as_date(number: float) -> Iterator[Hashable]:
    if _SERIALS[0] <= number < _SERIALS[1]:
        yield _SERIAL_ZERO + dt.timedelta(minutes=round(number * 1440))
    elif 0 < number < 0.9995:
        yield (_SERIAL_ZERO + dt.timedelta(minutes=round(number * 1440))).time()
    elif 1e7 <= number < 1e8 and number.is_integer():
        with suppress(ValueError):
            yield dt.datetime.fromisoformat(f"{number:.0f}")


def _dates(text: str) -> dict[tuple[str, int], Hashable]:
    """Each reading of a date, by the order of its parts and its century.

    One without a year or a day is (year, month, day), with None for that part.
    """
    text, clock = text.strip(), dt.time()
    if match := _TIME.search(text):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        hour = hour % 12 + 12 * (match[4] in "pP") if match[4] else hour
        if hour > 23 or max(minute, second) > 59:
            return {}
        text, clock = text[: match.start()], dt.time(hour, minute, second)
        if not text:
            return {("", 0): clock}
    parts = [part for part in _DATE_PART.findall(text.casefold()) if not _FILLER.fullmatch(part)]
    found: dict[tuple[str, int], Hashable] = {}
    for order in {3: ("dmy", "mdy", "ymd"), 2: ("my", "ym", "dm", "md")}.get(len(parts), ()):
        named = dict(zip(order, parts, strict=True))
        name, year = _MONTH.match(named["m"]), named.get("y", "2000")
        # Two bare numbers, as in 1-12, are a date only if one is plainly a year.
        if len(year) not in (2, 4) or not (len(parts) == 3 or name or len(named.get("y", "")) == 4):
            continue
        for century in (2000, 1900) if len(year) == 2 else (0,):
            with suppress(ValueError, OverflowError):
                month = int(name.lastindex or 0) if name else int(named["m"])
                day = dt.date(century + int(year), month, int(named.get("d", 1)))
                part = (day.year, month, None) if "y" in order else (None, month, day.day)
                found[order, century] = dt.datetime.combine(day, clock) if len(parts) == 3 else part
    return found


def _is_reordered(one: Symbol, other: Symbol) -> bool:
    """`01/03/2030` and `03/01/2030` are two dates in one spelling."""
    if not (isinstance(one, str) and isinstance(other, str)):
        return False
    has_same_parts = sorted(re.split(r"(\W)", one)) == sorted(re.split(r"(\W)", other))
    return has_same_parts and not _dates(one).keys().isdisjoint(_dates(other))
