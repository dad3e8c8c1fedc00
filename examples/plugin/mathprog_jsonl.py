"""A table driver for JSON Lines: a file with one JSON object on each line."""

import json
import os
from collections.abc import Iterable, Iterator
from typing import Any

from mathprog_io.plugin import Batch, Driver, Table, TableError, TargetKind


class JsonLinesDriver(Driver):
    """JSON Lines files."""

    usage = "FILE"
    modes = ("replace", "append")
    target_kind = TargetKind(suffixes=[".jsonl"], file_per_table=True, keeps_order=True)

    def read(self, table: Table) -> Iterator[dict[str, Any]]:
        with table.unit.current(table.location).open(encoding="utf-8-sig") as file:
            for number, line in enumerate(file, 1):
                try:
                    if line.strip():
                        yield json.loads(line)
                except json.JSONDecodeError as error:
                    raise TableError(f"{table.location}, line {number}: {error.msg}") from None

    def write(self, table: Table, batches: Iterable[Batch]) -> None:
        old, lines = table.unit.current(table.location), []
        if table.mode == "append" and old.exists():
            lines = old.read_text("utf-8-sig").removesuffix("\n").split("\n")
        with table.unit.stage(table.location).open("w", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in lines)
            for batch in batches:
                for values in batch.rows():
                    record = dict(zip(batch.names, values, strict=True))
                    print(json.dumps(record, ensure_ascii=False), file=file)

    def tables(self, table: Table) -> list[str]:
        """The files in a folder. A file holds only itself."""
        if os.path.isdir(table.location):
            return [name for name in os.listdir(table.location) if name.endswith(".jsonl")]
        is_there = table.unit.current(table.location).exists()
        return [os.path.basename(table.location)] if is_there else []
