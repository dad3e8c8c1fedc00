"""Prepares a worker process that a sweep has started for itself. Dask calls `dask_setup`."""

import gc


def dask_setup(worker: object) -> None:
    """Models make many objects and next to no garbage, and Dask's own need not be searched."""
    gc.freeze()
    gc.set_threshold(200_000)
