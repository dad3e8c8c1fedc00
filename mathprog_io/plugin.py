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
)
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
    "install_command",
    "register_driver",
]
