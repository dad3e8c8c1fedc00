"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import re
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from itertools import chain, islice

PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_POINT_MAY_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_ENOUGH_EVIDENCE = 500  # values


class Unreadable(Exception):
    """What is wrong with a value ("is ambiguous"), and the remedy."""

    def __init__(self, problem: str, remedy: str) -> None:
        self.problem = problem
        self.remedy = remedy


@cache
def _pattern(mark: str) -> re.Pattern[str]:
    groupers = "[" + ("," if mark == "." else ".") + " '\u2019\u00a0\u202f\u2009]"
    grouped = rf"[1-9]\d{{0,2}}({groupers})(?:\d{{3}}\1|(?:\d\d\1)+)?(?:\d{{3}}\1)*\d{{3}}"
    body = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{body})(?:[eE][+-]?\d+)?", re.ASCII)


def parsed(text: str, mark: str) -> float | None:
    """The number that `text` is if `mark` is the decimal mark."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if not (match := _pattern(mark).fullmatch(text)):
        return None
    return float((text.replace(match[1], "") if match[1] else text).replace(",", "."))


def _mark_shown(text: str) -> str | None:
    marks = [mark for mark in ".," if parsed(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


class Notation:
    """A file's decimal mark. `numeric_texts` gives the values of its numeric fields, which are
    looked at only when a value such as 1,234 cannot be read without them."""

    def __init__(
        self, given: str | None, delimiter: str, numeric_texts: Callable[[], Iterable[list[str]]]
    ) -> None:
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

    def number(self, text: str) -> float | None:
        """Raises `Unreadable` if nothing settles which number `text` is."""
        if self._given:
            number = parsed(text, self._given)
            if number is None and self._given == "," and parsed(text, ".") is not None:
                raise Unreadable("has a decimal point", "The statement says decimal=comma.")
            return number
        if self.plain_mark == "." and PLAIN.fullmatch(text.strip()):
            return float(text)
        with_point, with_comma = parsed(text, "."), parsed(text, ",")
        if with_point is None and with_comma is not None and self.plain_mark == ".":
            self._refuse_points_that_may_group()
        if with_point is None or with_comma is None or with_point == with_comma:
            return with_comma if with_point is None else with_point
        if self.mark is None:
            raise Unreadable(
                f"is ambiguous: it is {with_point:.15g} with a decimal point, "
                f"and {with_comma:.15g} with a decimal comma",
                'Add "decimal=point" or "decimal=comma" after the file name.',
            )
        return with_point if self.mark == "." else with_comma

    def _refuse_points_that_may_group(self) -> None:
        if self._grouped_example:
            raise Unreadable(
                f"has a decimal comma, which makes {self._grouped_example} in this file ambiguous",
                'Add "decimal=comma" after the file name if that point groups thousands.',
            )

    @cached_property
    def _grouped_example(self) -> str:
        texts = map(str.strip, chain.from_iterable(self._numeric_texts()))
        return next(filter(_POINT_MAY_GROUP.fullmatch, texts), "")
