"""Works out whether a file has decimal points or decimal commas."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import chain, islice

from mathprog_io.plugin import Table, Unreadable, parse_number

PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_POINT_MAY_GROUP = re.compile(r"[^\d.,]*[1-9]\d{0,2}\.\d{3}[^\d.,]*")
_BARE = re.compile(r"[\d\s.,'\u2019eE+\-\u2212]*[\d.,]\s*")
_ENOUGH_EVIDENCE = 500  # values


def _mark_shown(text: str) -> str | None:
    marks = [mark for mark in ".," if parse_number(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


class Notation:
    """A file's decimal mark. `numeric_texts` gives the values of its numeric fields, which are
    looked at only when a value such as 1,234 cannot be read without them."""

    def __init__(
        self,
        table: Table,
        given: str | None,
        delimiter: str,
        numeric_texts: Callable[[], Iterable[list[str]]],
    ) -> None:
        self._table = table
        self._given = given
        self._delimiter = delimiter
        self._numeric_texts = numeric_texts

    @cached_property
    def mark(self) -> str | None:
        """What the option says, or the file's values where they agree."""
        if self._given:
            return self._given
        for texts in self._numeric_texts():
            if shown := set(islice(filter(None, map(_mark_shown, texts)), _ENOUGH_EVIDENCE)):
                return shown.pop() if len(shown) == 1 else None
        return None

    @cached_property
    def plain_mark(self) -> str | None:
        """The mark that needs no second thought. With commas between fields it is glpsol's."""
        if self._given or self._delimiter == ",":
            return self._given or "."
        return self.mark or (None if self._delimiter == ";" else ".")

    def value(self, text: str) -> float | str | Unreadable:
        """The number that `text` is, or else the text.

        One with a format, such as `1.200,5 €`, stays text for the core to read and tell of. It
        is given a decimal point, so that the core need not know the file's mark.
        """
        readings = {mark: parse_number(text, mark) for mark in ".,"}
        if readings["."] is None and readings[","] is None:
            return text
        mark = self._mark_of(text.strip(), readings["."], readings[","])
        if isinstance(mark, Unreadable):
            return mark
        number = readings[mark]
        if number is None or math.isinf(number):
            return text
        if _BARE.fullmatch(text):
            return number + 0.0
        return text.replace("," if mark == "." else ".", "").replace(",", ".")

    def _mark_of(
        self, text: str, with_point: float | None, with_comma: float | None
    ) -> str | Unreadable:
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
                f"If that point groups thousands, {self._table.how_to_set('decimal=comma')}.",
            )
        if with_point is None:
            return ","
        if with_comma in (None, with_point) or (self.plain_mark == "." and "," not in text):
            return "."
        return self.mark or Unreadable(
            text,
            f"is ambiguous: it is {with_point:.15g} with a decimal point, "
            f"and {with_comma:.15g} with a decimal comma",
            f"To say which, {self._table.how_to_set('decimal=point', 'decimal=comma')}.",
        )

    @cached_property
    def _grouped_example(self) -> str:
        texts = map(str.strip, chain.from_iterable(self._numeric_texts()))
        numbers = filter(parse_number, filter(_POINT_MAY_GROUP.fullmatch, texts))
        return next(numbers, "")
