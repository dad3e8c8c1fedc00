"""Reading from a bucket on loopback, with 30 ms added to each request, beside reading from disk."""

import json
import os
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from benchmarks import inputs
from benchmarks.agreement import Disagreement
from benchmarks.cases import Workplace
from benchmarks.routes import Seconds
from benchmarks.side_by_side import OURS, Bench
from tests.support import buckets

_DELAY_SECONDS = 0.03
_READING = """
set LANES dimen 2; param cost{LANES};
table lanes IN 'Parquet' '%s': LANES <- [plant, market], cost;
check card(LANES) = 1e6;
"""


@contextmanager
def _bucket_with(files: list[Path]) -> Iterator[str]:
    """The URL of a folder with these files, which the processes of the block reach with a delay."""
    with (
        patch.dict(os.environ),
        buckets.running_s3() as port,
        buckets.serving(buckets.Relay(port)) as relay,
    ):
        buckets.isolate(relay.port)
        bucket = buckets.Bucket(port)
        bucket.put({f"data/{file.name}": file.read_bytes() for file in files})
        relay.on_request = lambda method, path: time.sleep(_DELAY_SECONDS)
        yield f"{bucket.url}/data"


def _many_tables(bench: Bench, place: Workplace, folder: Path) -> Seconds:
    study, seconds, read = place.public("simplicity-otoole"), [], []
    command = [*OURS, str(place.public("osemosys.txt")), "-d", str(study / "config.yaml")]
    with _bucket_with(list((study / "data").iterdir())) as url:
        for data in str(study / "data"), url:
            run = f"{shlex.join([*command, '-d', data, '--check', '--json'])} > run.json"
            seconds.append(bench.timed(["sh", "-c", run], folder).seconds)
            found = json.loads((bench.last_run / "run.json").read_text())["read"]
            read.append({each["name"]: each["hash"] for each in found})
    if read[0] != read[1] or len(read[0]) < 50:
        raise Disagreement("the data read differs")
    return seconds[0], seconds[1]


def _many_rows(bench: Bench, place: Workplace, folder: Path) -> Seconds:
    import pandas as pd

    frame = pd.DataFrame(inputs.lanes(), columns=["plant", "market", "cost"])
    frame.to_parquet(file := folder / "lanes.parquet")
    with _bucket_with([file]) as url:
        (folder / "disk.mod").write_text(_READING % file.name)
        (folder / "bucket.mod").write_text(_READING % f"{url}/{file.name}")
        download = f"import s3fs; s3fs.S3FileSystem().get_file('{url}/{file.name}', 'copy')"
        commands = [sys.executable, "-c", download], [*OURS, "disk.mod"], [*OURS, "bucket.mod"]
        fetching, disk, bucket = (bench.timed(each, folder).seconds for each in commands)
    return fetching + disk, bucket


CASES = {
    "bucket-tables": (
        "Generating OSeMOSYS from simplicity's tables in a bucket 30 ms away, against from disk",
        _many_tables,
    ),
    "bucket-rows": (
        "1,000,000 Parquet rows from that bucket, against a script in which s3fs downloads them "
        "plus our run from disk",
        _many_rows,
    ),
}
