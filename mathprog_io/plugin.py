"""All that a table driver needs."""

from mathprog_core.errors import TableError
from mathprog_core.extras import install_command
from mathprog_core.tables.contract import (
    API_VERSION,
    Batch,
    Coded,
    Driver,
    Option,
    Table,
    Transaction,
    UnitOfWork,
    Unreadable,
)
from mathprog_core.tables.held_files import retry_if_held
from mathprog_core.tables.numerals import parse_number
from mathprog_core.tables.registry import register_driver

__all__ = [
    "API_VERSION",
    "Batch",
    "Coded",
    "Driver",
    "Option",
    "Table",
    "TableError",
    "Transaction",
    "UnitOfWork",
    "Unreadable",
    "install_command",
    "parse_number",
    "register_driver",
    "retry_if_held",
]
