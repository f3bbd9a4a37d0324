"""Running chunks of trials in this process, on this machine's cores, or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

from .checks import Array
from .job import Job

Chunks = Iterable[tuple[int, int]]


def cores() -> int:
    """Return the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_order(
    submit: Callable[[int, int], Any], chunks: Chunks, window: Callable[[], int]
) -> Iterator[Array]:
    """Yield the results in trial order, with a bounded number of chunks under way."""
    pending: deque[Any] = deque()
    for chunk in chunks:
        pending.append(submit(*chunk))
        if len(pending) >= window():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def in_process(job: Job, chunks: Chunks) -> Generator[Array, None, None]:
    """Run each chunk here."""
    for chunk in chunks:
        yield job.run(*chunk)


def on_cores(job: Job, chunks: Chunks, workers: int) -> Generator[Array, None, None]:
    """Run on worker processes. Loky neither re-imports the script nor needs schemes in a module."""
    from loky import get_reusable_executor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = get_reusable_executor(workers, timeout=10, env=one_thread)
    try:
        yield from _in_order(
            lambda *chunk: pool.submit(job.slimmed(*chunk).run, *chunk), chunks, lambda: 3 * workers
        )
    except BaseException:
        pool.shutdown(wait=True, kill_workers=True)
        raise


def on_cluster(job: Job, chunks: Chunks, scheduler: Any) -> Generator[Array, None, None]:
    """Run on dask.distributed, which computes a lost worker's chunks again."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError('scheduler= needs Dask: pip install "dask[distributed]"') from error
    import cloudpickle

    if not isinstance(scheduler, str | Client):
        raise ValueError(f"scheduler must be a Dask address or Client, got {scheduler!r}.")
    client: Any = scheduler
    if isinstance(scheduler, str):
        try:
            client = Client(scheduler, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise ValueError(
                f"scheduler must be the address of a running Dask scheduler, got {scheduler!r} "
                f"({error})."
            ) from error
    try:
        # A task rather than scattered data, so that the job outlives the worker that holds it.
        shared = client.submit(cloudpickle.loads, cloudpickle.dumps(job), pure=False)
        yield from _in_order(
            lambda *chunk: client.submit(Job.run, shared, *chunk, pure=False),
            chunks,
            lambda: 3 * max(1, sum(client.nthreads().values())),
        )
    finally:
        if client is not scheduler:
            client.close()
