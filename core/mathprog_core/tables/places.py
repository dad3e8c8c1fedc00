"""Where the records of a table stand, for messages."""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache

import numpy as np

from mathprog_core.store.arrays import Mask


class Places:
    """The place of each record of a source, such as `costs.csv, line 9`."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.count = 0
        self._starts: list[int] = []
        self._locators: list[Callable[[int], str] | None] = []

    def add(self, size: int, locate: Callable[[int], str] | None) -> None:
        self._starts.append(self.count)
        self._locators.append(locate)
        self.count += size

    def within(self, record: int) -> str:
        """The place without the source's name."""
        batch = bisect_right(self._starts, record) - 1
        locate = self._locators[batch]
        return locate(int(record) - self._starts[batch]) if locate else f"row {record + 1}"

    def locate(self, record: int) -> str:
        return f"{self.source}, {self.within(record)}" if record >= 0 else self.source

    def only(self, kept: Mask) -> "Places":
        """The places of the records that a mask keeps."""
        chosen, records = Places(self.source), cache(lambda: kept.nonzero()[0])
        chosen.add(int(np.count_nonzero(kept)), lambda k: self.within(int(records()[k])))
        return chosen
