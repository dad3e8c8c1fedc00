"""Works out whether a file has decimal points or decimal commas."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice

from mathprog_drivers.csv.dialect import Text, unquoted
from mathprog_drivers.csv.scanning import Chunk, distinct_texts, scan
from mathprog_io.plugin import Unreadable, parse_number

PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_POINT_MAY_GROUP = re.compile(r"[^\d.,]*[1-9]\d{0,2}\.\d{3}[^\d.,]*")
_BARE = re.compile(r"[\d\s.,'\u2019eE+\-\u2212]*[\d.,]\s*")
_SAMPLED_ROWS = 20
_ENOUGH_EVIDENCE = 500  # values


def _readings(text: str) -> dict[str, float]:
    """The number that a text is with each decimal mark, if it is one."""
    return {mark: number for mark in ".," if (number := parse_number(text, mark)) is not None}


def _holds_numbers(chunk: Chunk, column: int) -> bool:
    """Whether a column is blank at its top, or has numerals there beside a word or two."""
    texts = chunk._replace(firsts=chunk.firsts[:_SAMPLED_ROWS]).texts_in(column)
    return 3 * sum(bool(_readings(unquoted(text) or text)) for text in texts) >= len(texts)


def _marked_texts(chunk: Chunk, columns: Sequence[int]) -> list[str]:
    found = distinct_texts(chunk.cells(*columns))[0] if columns else []
    return [unquoted(text) or text for text in found if "." in text or "," in text]


def _examples(chunks: Iterable[list[str]]) -> dict[str, str]:
    """For each mark, a value that shows it, from the first chunk that has any."""
    for texts in chunks:
        shown = ((min(marks), text) for text in texts if len(marks := _readings(text)) == 1)
        if examples := dict(islice(shown, _ENOUGH_EVIDENCE)):
            return examples
    return {}


class Notation:
    """A file's decimal mark: as the option gives it, or as its columns of numbers show it.

    `columns` are known to hold numbers. They and the file's other columns of numbers are looked at
    only when a value such as 1,234 needs them.
    """

    def __init__(self, text: Text, columns: Sequence[int]) -> None:
        self.text, self.table, self.columns = text, text.table, columns
        self._given, self._delimiter = text.settings.decimal, text.header.delimiter
        self.may_have_commas = (b'"' if self._delimiter == "," else b",") in text.data
        self._has_warned = False

    def _own_texts(self) -> Iterator[list[str]]:
        chunks = scan(self.text) if self.columns else ()
        return (_marked_texts(chunk, self.columns) for chunk in chunks)

    def _other_texts(self) -> Iterator[list[str]]:
        table, header = self.table, self.text.header
        keys = {at for field, at in table.match(header.headings).items() if field in table.keys}
        places = sorted(set(range(header.width)) - keys - set(self.columns))
        for number, chunk in enumerate(scan(self.text) if places else ()):
            places = places if number else [at for at in places if _holds_numbers(chunk, at)]
            yield _marked_texts(chunk, places)

    @cached_property
    def _own(self) -> dict[str, str]:
        return {self._given: ""} if self._given else _examples(self._own_texts())

    @cached_property
    def _others(self) -> dict[str, str]:
        return {} if self._own else _examples(self._other_texts())

    @property
    def mark(self) -> str | None:
        """What the option says, or the file's values where they agree."""
        shown = self._own or self._others
        return next(iter(shown)) if len(shown) == 1 else None

    @cached_property
    def plain_mark(self) -> str | None:
        """The mark by which a column can be parsed at once. Between commas it is glpsol's."""
        if self._given or self._delimiter == ",":
            return self._given or "."
        if len(self._own) == 1:
            return self.mark
        return None if self._delimiter == ";" else "."

    @property
    def doubts_points(self) -> bool:
        """Whether other columns have decimal commas, so that the point in 1.250 may group."""
        return self.may_have_commas and "," in self._others

    @property
    def has_commas(self) -> bool:
        """Whether a key such as 1.2 is no number."""
        may_show = self._delimiter != "," and self.may_have_commas
        return (self._given or (may_show and self.mark)) == ","

    def value(self, text: str) -> float | str | Unreadable:
        """The number that `text` is, or else the text.

        One with a format, such as `1.200,5 €`, stays text for the core to read and tell of. It
        is given a decimal point, so that the core need not know the file's mark.
        """
        if not (readings := _readings(text)):
            return text
        mark = self._mark_of(text.strip(), readings)
        if isinstance(mark, Unreadable):
            return mark
        number = readings.get(mark)
        if number is None or math.isinf(number):
            return text
        if _BARE.fullmatch(text):
            return number + 0.0
        return text.replace("," if mark == "." else ".", "").replace(",", ".")

    def _mark_of(self, text: str, readings: dict[str, float]) -> str | Unreadable:
        with_point, with_comma = map(readings.get, ".,")
        if self._given == "," and with_comma is None:
            return Unreadable(text, "has a decimal point", "The option says decimal=comma.")
        if self._given == "." and with_point is None:
            return Unreadable(text, "is not a number", "The option says decimal=point.")
        if self._given:
            return self._given
        if with_point is None and self.plain_mark == "." and self._grouped_example:
            return Unreadable(
                text,
                f"has a decimal comma, which makes {self._grouped_example} in this file ambiguous",
                f"If that point groups thousands, {self.table.how_to_set('decimal=comma')}.",
            )
        if with_point is None:
            return ","
        if with_comma in (None, with_point):
            return "."
        if self.plain_mark == "." and "," not in text and not self.doubts_points:
            return "."
        remedy = f"To say which, {self.table.how_to_set('decimal=point', 'decimal=comma')}."
        mark = self._mark_by_others(text, remedy) if self._others else self.mark
        return mark or Unreadable(
            text,
            f"is ambiguous: it is {with_point:.15g} with a decimal point, "
            f"and {with_comma:.15g} with a decimal comma",
            remedy,
        )

    def _mark_by_others(self, text: str, remedy: str) -> str | None:
        """Other columns may hold versions such as 2.5, or lists such as 4,5. So they settle the
        mark in silence only if it is the usual one with this delimiter."""
        table, mark = self.table, self.mark
        if mark == ("," if self._delimiter == ";" else "."):
            return mark
        if self._delimiter == "," and "," not in text:
            mark = "." if table.has_statement else None  # as glpsol reads it
        elif self._delimiter == ";" and table.has_statement:
            mark = None  # the statement does not take that column for numbers
        if mark and not self._has_warned:
            self._has_warned = True
            example = self._others.get(",") or self._others["."]
            table.unit.warn(
                f"{table.location}: {text} is read as {parse_number(text, mark):.15g}, and another "
                f"column has {example.strip()}. The decimal mark may be either. {remedy}"
            )
        return mark

    @cached_property
    def _grouped_example(self) -> str:
        texts = map(str.strip, chain.from_iterable(self._own_texts()))
        numbers = filter(parse_number, filter(_POINT_MAY_GROUP.fullmatch, texts))
        return next(numbers, "")
