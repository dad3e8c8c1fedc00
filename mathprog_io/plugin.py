"""All that a table driver needs."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from mathprog_core.errors import TableError
from mathprog_core.extras import install_command
from mathprog_core.storage.compression import (
    COMPRESSION_SUFFIXES,
    check_expansion,
    compressing,
    decompress,
)
from mathprog_core.storage.held_files import retry_if_held
from mathprog_core.tables.contract import (
    API_VERSION,
    Batch,
    Coded,
    Driver,
    Option,
    Table,
    TargetKind,
    Transaction,
    UnitOfWork,
    Unreadable,
)
from mathprog_core.tables.numerals import parse_number
from mathprog_core.tables.registry import register_driver

__all__ = [
    "API_VERSION",
    "COMPRESSION_SUFFIXES",
    "Batch",
    "ByteColumn",
    "Coded",
    "Driver",
    "Option",
    "Table",
    "TableError",
    "TargetKind",
    "Transaction",
    "UnitOfWork",
    "Unreadable",
    "check_expansion",
    "compressing",
    "decode_text",
    "decompress",
    "install_command",
    "parse_number",
    "register_driver",
    "retry_if_held",
]

if _TYPE_CHECKING:
    from mathprog_core.store.byte_column import ByteColumn
    from mathprog_core.text import decode_text
else:
    # These are imported at their first use, so that only a driver that needs them waits for NumPy.
    _HOMES = {"decode_text": "text", "ByteColumn": "store.byte_column"}

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f"mathprog_core.{_HOMES[name]}"), name)
