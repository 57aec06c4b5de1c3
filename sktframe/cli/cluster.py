"""Sending tiles to a Dask cluster that is already running."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

_PATIENCE = 10  # Seconds, for the scheduler and for its first worker.
_AHEAD = 2  # Tiles for each thread. Their results wait in memory until they are stored.


class Cluster:
    """A client, through which few tasks are under way at a time."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def results(self, jobs: Iterable[tuple[Any, list[Any]]]) -> Iterator[tuple[Any, list[Any]]]:
        """Yield each label with the results of its tasks. Dask repeats those of a lost worker."""
        waiting: deque[tuple[Any, Any]] = deque()
        for label, tasks in jobs:
            with warnings.catch_warnings(action="ignore"):  # Of a graph with pixels in it.
                waiting.append((label, self._client.compute(tasks)))
            while len(waiting) > _AHEAD * sum(self._client.nthreads().values()):
                yield self._finished(*waiting.popleft())
        while waiting:
            yield self._finished(*waiting.popleft())

    def _finished(self, label: Any, futures: Any) -> tuple[Any, list[Any]]:
        return label, self._client.gather(futures)


@contextmanager
def connected(address: str | None) -> Iterator[Cluster | None]:
    """Yield the cluster whose scheduler has this address, or None for none."""
    if address is None:
        yield None
        return
    if find_spec("distributed") is None:
        raise ValueError('--scheduler needs Dask: pip install "sktframe[dask]".')
    from distributed import Client

    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {address}: no scheduler answers there.") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError as error:
            raise ValueError(f"--scheduler {address}: the cluster has no worker.") from error
        yield Cluster(client)
