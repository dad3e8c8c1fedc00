"""The text of a model or data file, and places in it."""

from typing import NamedTuple

_LONGEST_TEXT = 10**12


class Source:
    """A file's decoded text, with every line end as a line feed."""

    number = 0  # 1, 2, ... for a model's tables files
    whole: "Source | None" = None  # the large file, if this is only its model section
    _last_place = (0, 1)  # an offset and its line

    def __init__(self, name: str, text: str, number: int = 0) -> None:
        self.name = name
        self.text = text
        self.number = number

    def line_at(self, offset: int) -> int:
        """It counts from the place last asked for, as the next is seldom far from that."""
        known, line = self._last_place
        line += self.text.count("\n", known, offset) - self.text.count("\n", offset, known)
        self._last_place = offset, line
        return line


class Span(NamedTuple):
    """The characters `source.text[start:end]`."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def position(self) -> int:
        """Where it starts among all of a model's sources. Statements are known by this."""
        return self.source.number * _LONGEST_TEXT + self.start

    def line_seen_from(self, other: "Span") -> str:
        """As in 'line 3', with the file's name if the other span is in another."""
        return f"line {self.line}" + f" of {self.source.name}" * (self.source is not other.source)

    @property
    def one_line(self) -> str:
        """The text, with each run of white space as one space."""
        return " ".join(self.text.split())

    @property
    def line(self) -> int:
        return self.source.line_at(self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def line_text(self) -> str:
        """The whole line on which the span starts."""
        text = self.source.text
        end = text.find("\n", self.start)
        return text[self.start - self.column + 1 : end if end >= 0 else len(text)]
