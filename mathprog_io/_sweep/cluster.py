"""Runs scenarios on Dask's distributed scheduler, and hands back their outcomes as they come."""

import gc
import logging
import pickle
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, cast
from urllib.parse import urlsplit

import dask.config
import dask.system
import distributed
from distributed.utils import silence_logging_cmgr, sync

from mathprog_core.errors import MathProgError
from mathprog_core.interruption import checkpoint
from mathprog_io._outputs.store import failure_fields
from mathprog_io._request.listener import Listener
from mathprog_io._sweep.messages import PackedData, ResultMessage, ScenarioMessage, SweepMessage
from mathprog_io._sweep.worker import forget_scenarios, idle_memory, solve_scenario

_LOOPBACK = "127.0.0.1"
_LOCAL_SETTINGS = {
    # Its profiler reads the stacks of running threads many times a second, for a dashboard.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    # A scenario that kills its worker gets further tries from `outcomes`.
    "distributed.scheduler.allowed-failures": 1,
    # Dask has glibc give each freed array back to the system at once. Faulting those pages in
    # again made a scenario half as slow again as a plain run.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
}
_KILLS_ITS_WORKER = "each worker that tried this scenario died, perhaps for lack of memory"
_POLL_SECONDS = 0.02
# Storing has a fixed cost for each table, and in a folder copies each file. So after each time,
# results gather for a multiple of what it took.
_PAUSE_PER_STORING_SECOND = 5
_LONGEST_PAUSE_SECONDS = 10
_PAUSE_PER_SECOND_LEFT = 0.02  # so that little is left to store when the workers fall idle


@contextmanager
def connected(workers: int | None, scheduler: str | None, most: int) -> Iterator[Any]:
    """A client of the scheduler at that address, or of at most `most` new local processes."""
    with ExitStack() as stack:
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))  # we word its failures
        try:
            count = min(workers or dask.system.CPU_COUNT, most)
            address = scheduler or _local_cluster(stack, count)
            client = stack.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, RuntimeError, ValueError) as error:
            if scheduler:
                raise MathProgError(f"cannot reach the scheduler {scheduler}: {error}") from None
            hint = 'In a script, call sweep under `if __name__ == "__main__":`.'
            raise MathProgError(f"cannot start the workers: {error}", None, hint) from None
        yield client
        if scheduler:
            with suppress(OSError):
                client.run(forget_scenarios, on_error="ignore")


def _local_cluster(stack: ExitStack, workers: int) -> Any:
    stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
    cluster = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        # Dask opens this port even with no dashboard, and by default on every interface.
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,  # one large scenario may use more than its share
        silence_logs=logging.CRITICAL,
        preload=["mathprog_io._sweep.worker"],
    )
    return stack.enter_context(cluster)


def outcomes(
    client: Any,
    common: SweepMessage,
    scenarios: Mapping[str, ScenarioMessage],
    packed_data: Mapping[str, PackedData],
    listener: Listener,
) -> Iterator[dict[str, ResultMessage]]:
    """Each item has all the scenarios that have ended since the one before, by name.

    Dask blames a worker's death on every task that was waiting there. So those are run again, one
    to a worker, and if blamed again, alone.
    """
    if not client.nthreads():
        listener.warn("the scheduler has no workers yet; the sweep waits for one")
    started, groups = time.time(), [list(scenarios)]
    while groups:
        group, blamed = {name: scenarios[name] for name in groups.pop()}, []
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = _submit(client, common, group, packed_data)
        for ended in _attempt(client, futures, started):
            if len(group) > 1:
                blamed += [name for name, outcome in ended.items() if outcome is None]
            died = ResultMessage(failure_fields(_KILLS_ITS_WORKER, started))
            if known := {name: ended[name] or died for name in ended if name not in blamed}:
                yield known
        if blamed:
            slots = max(sum(client.nthreads().values()), 1)
            size = slots if len(group) > slots else 1
            groups += [blamed[k : k + size] for k in range(0, len(blamed), size)]


def _attempt(
    client: Any, names: dict[Any, str], started: float
) -> Iterator[dict[str, ResultMessage | None]]:
    """As `outcomes`, for the scenarios of these futures, with None for one that is blamed."""
    completed, total = distributed.as_completed(list(names), loop=client.loop), len(names)
    ended: list[Any] = []
    due = submitted = time.monotonic()
    while names:
        checkpoint()
        ended += completed.next_batch(block=False)
        began = time.monotonic()
        if not ended or (began < due and len(ended) < len(names)):
            time.sleep(_POLL_SECONDS)
            continue
        yield {names.pop(future): _outcome(future, started) for future in ended}
        while ended:
            ended.pop().release()
        now = time.monotonic()
        seconds_left = (began - submitted) * len(names) / (total - len(names))
        longest = min(_LONGEST_PAUSE_SECONDS, _PAUSE_PER_SECOND_LEFT * seconds_left)
        due = now + min(_PAUSE_PER_STORING_SECOND * (now - began), longest)


def _submit(
    client: Any,
    common: SweepMessage,
    scenarios: Mapping[str, ScenarioMessage],
    packed_data: Mapping[str, PackedData],
) -> dict[Any, str]:
    """Each object's data travels once, in a bundle for each group of scenarios that shares it.

    A bundle is a task's result, because scattered data would be lost with its worker.
    """
    users: dict[str, list[str]] = {}
    for name, inputs in scenarios.items():
        for digest in inputs.digests:
            users.setdefault(digest, []).append(name)
    bundles: dict[tuple[str, ...], dict[str, PackedData]] = {}
    for digest, group in users.items():
        bundles.setdefault(tuple(group), {})[digest] = packed_data[digest]
    needs: dict[str, list[Any]] = {name: [] for name in scenarios}
    for names, bundle in bundles.items():
        sent = pickle.dumps(bundle)
        sent = client.submit(bytes, sent, pure=False) if len(names) > 1 else sent
        for name in names:
            needs[name].append(sent)
    shared = client.submit(bytes, pickle.dumps(common), pure=False)
    return {
        client.submit(_task, shared, pickle.dumps(inputs), *needs[name], pure=False): name
        for name, inputs in scenarios.items()
    }


def _task(common: bytes, inputs: bytes, *bundles: bytes) -> bytes:
    """In bytes, since Dask would search tuples and mappings for tasks of its own."""
    packed_data = {key: data for bundle in bundles for key, data in pickle.loads(bundle).items()}
    sweep = pickle.loads(common)
    sweep = sweep._replace(options=sweep.options._replace(threads=_fair_threads()))
    with idle_memory() as memory:
        outcome = solve_scenario(sweep, pickle.loads(inputs), packed_data, memory)
    gc.collect(1)  # the run's arrays hang on cycles
    return pickle.dumps(outcome)


def _fair_threads() -> int:
    """This machine's cores, divided among all the scenarios that it may solve at once."""
    worker = distributed.get_worker()
    slots = sync(worker.loop, worker.scheduler.ncores)
    host = urlsplit(worker.address).hostname
    here = sum(count for address, count in slots.items() if urlsplit(address).hostname == host)
    return int(max(1, dask.system.CPU_COUNT // max(1, here)))


def _outcome(future: Any, started: float) -> ResultMessage | None:
    try:
        return cast(ResultMessage, pickle.loads(future.result()))
    except distributed.KilledWorker:
        return None
    except Exception as error:
        if future.status != "error":
            hint = "What has been stored stays. Run the sweep again to go on."
            raise MathProgError("the connection to the scheduler was lost", None, hint) from None
        cause = f"a worker failed: {type(error).__name__}: {error}"
        return ResultMessage(failure_fields(cause, started))
