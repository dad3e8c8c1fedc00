"""A table driver for JSON Lines: a file with one JSON object on each line."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from mathprog_io.plugin import Batch, Driver, Table, TableError


class JsonLinesDriver(Driver):
    """JSON Lines files."""

    usage = "FILE"
    modes = ("replace",)

    def read(self, table: Table) -> Iterator[dict[str, Any]]:
        with table.unit.current(table.location).open(encoding="utf-8-sig") as file:
            for number, line in enumerate(file, 1):
                try:
                    if line.strip():
                        yield json.loads(line)
                except json.JSONDecodeError as error:
                    raise TableError(f"{table.location}, line {number}: {error.msg}") from None

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        with table.unit.stage(table.location).open("w", encoding="utf-8") as file:
            for batch in batches:
                for values in batch.rows():
                    record = dict(zip(batch.names, values, strict=True))
                    print(json.dumps(record, ensure_ascii=False), file=file)
