"""An Excel workbook as a target."""

import os
from collections.abc import Sequence
from types import MappingProxyType

from mathprog_core.errors import TableError
from mathprog_io._storage.target import Address, Target


class WorkbookTarget(Target):
    """A workbook with a sheet for each table. Its other sheets stay as they are."""

    driver_name = "Excel"
    exact_options = MappingProxyType({"numeric_text": "symbol"})
    longest_name = 31
    reserved_names = ("history",)

    def address(self, name: str, entries: Sequence[str]) -> Address:
        return Address(self.location, [self._entry(name, entries) or name])

    def place_of(self, address: Address) -> str:
        return f"sheet {address.arguments[0]} in {self.place}"

    def check_readable(self) -> None:
        if not os.path.isfile(self.location):
            raise TableError(f"cannot read {self.place}: no such file")
