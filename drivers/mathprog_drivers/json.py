"""The JSON driver: an array of records, or JSON Lines."""

from mathprog_drivers.files import FileDriver, compressed
from mathprog_io.plugin import TargetKind


class JsonDriver(FileDriver):
    """JSON arrays of records, and JSON Lines."""

    usage = "FILE    (one named .jsonl or .ndjson is written as JSON Lines)"
    reader = writer = "json_files"
    target_kind = TargetKind(suffixes=compressed(".json", ".jsonl", ".ndjson"), file_per_table=True)
