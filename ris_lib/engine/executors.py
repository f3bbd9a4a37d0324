"""Running chunks of trials in this process, on this machine's cores, or on a Dask cluster."""

import math
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from ..arrays import Array
from .job import Job
from .source import CODE
from .trial import run_trials

Chunks = Iterable[tuple[int, int]]


def cores() -> int:
    """Return the cores that this process may use, within any CPU quota of its container."""
    from loky import cpu_count

    return int(cpu_count())


def run(
    job: Job, trials: range, size: int | None, workers: int, scheduler: Any
) -> Generator[Array, None, None]:
    """Yield the values of `trials` in order, in chunks of `size` or of a size that suits."""

    def chunks(threads: int) -> Chunks:
        step = size or _chunk_size(job, len(trials), threads)
        return ((first, min(first + step, trials.stop)) for first in trials[::step])

    if scheduler is not None:
        with _connected(scheduler) as client:
            # Workers may still be on their way, so even a small cluster gets many chunks.
            yield from on_cluster(job, chunks(max(_threads(client), 32)), client)
    elif workers > 1:
        yield from on_cores(job, chunks(workers), workers)
    else:
        yield from in_process(job, chunks(1))


def _chunk_size(job: Job, trials: int, threads: int) -> int:
    """Aim at about half a second a chunk, and at several chunks for each thread."""
    points = [cell.scenario for cell in job.cells]
    work = sum(1e5 + p.subcarriers * p.antennas * p.paths for p in points)
    return max(1, min(int(3e7 / work), math.ceil(trials / (4 * threads))))


def _in_order(
    submit: Callable[[int, int], Any],
    chunks: Chunks,
    window: Callable[[], int],
    pending: deque[Any],
) -> Iterator[Array]:
    """Yield the results in trial order. `pending` holds the chunks under way, up to `window`."""
    chunks = iter(chunks)
    while True:
        for _, chunk in zip(range(window() - len(pending)), chunks, strict=False):
            pending.append(submit(*chunk))
        if not pending:
            return
        yield pending[0].result()
        pending.popleft()


@lru_cache(maxsize=1)
def _unpacked(job: bytes) -> Job:
    return pickle.loads(job)


def _checked_task(remedy: str) -> Callable[..., Array]:
    """Return a function that runs a pickled job, unless its worker has other code.

    It is nested so that it travels whole: a worker with another version cannot import it.
    """
    expected = CODE

    def trials(job: bytes, first: int, stop: int, dask_worker: bool = False) -> Array:
        import os
        import socket

        try:
            import ris_lib

            found = ris_lib.engine.source.CODE
        except (ImportError, AttributeError):
            found = "missing or older"
        if found != expected:
            name = f"process {os.getpid()} on {socket.gethostname()}"
            if dask_worker:
                from distributed import get_worker

                name = f"{get_worker().address} ({name})"
            raise ValueError(
                f"Worker {name} has other ris_lib code than this process: {found} there, "
                f"{expected} here. None of its trials were used. {remedy}"
            )
        from .executors import _unpacked
        from .trial import run_trials

        return run_trials(_unpacked(job), first, stop)

    return trials


def in_process(job: Job, chunks: Chunks) -> Generator[Array, None, None]:
    """Run each chunk here."""
    for chunk in chunks:
        yield run_trials(job, *chunk)


def on_cores(job: Job, chunks: Chunks, workers: int) -> Generator[Array, None, None]:
    """Run on worker processes. Loky neither re-imports the script nor needs schemes in a module."""
    from cloudpickle import dumps
    from loky import get_reusable_executor

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = get_reusable_executor(workers, timeout=10, env=one_thread)
    task = _checked_task("Its files have changed since the import, so restart Python.")

    def submit(first: int, stop: int) -> Any:
        return pool.submit(task, dumps(job.slimmed(first, stop)), first, stop)

    try:
        yield from _in_order(submit, chunks, lambda: 3 * workers, deque())
    except BaseException:
        pool.shutdown(wait=True, kill_workers=True)
        raise


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """Provide a Dask client, and close it afterwards unless it is the user's own."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError('scheduler= needs Dask: pip install "dask[distributed]"') from error

    if isinstance(scheduler, Client):
        yield scheduler
        return
    if not isinstance(scheduler, str):
        raise ValueError(f"scheduler must be a Dask address or Client, got {scheduler!r}.")
    try:
        client: Any = Client(scheduler, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ValueError(
            f"scheduler must be the address of a running Dask scheduler, got {scheduler!r} "
            f"({error})."
        ) from error
    try:
        yield client
    finally:
        client.close()


def _threads(client: Any) -> int:
    return int(sum(client.nthreads().values()))


def on_cluster(job: Job, chunks: Chunks, scheduler: Any) -> Generator[Array, None, None]:
    """Run on dask.distributed, which computes a lost worker's chunks again."""
    from cloudpickle import dumps

    task = _checked_task("Install the same version on every machine, and restart the workers.")
    pending: deque[Any] = deque()
    with _connected(scheduler) as client:
        # A task rather than scattered data, so that the job outlives the worker that holds it.
        shared = client.submit(bytes, dumps(job), pure=False)

        def submit(first: int, stop: int) -> Any:
            return client.submit(task, shared, first, stop, True, pure=False, fifo_timeout=0)

        def window() -> int:
            # An adaptive cluster asks for one worker for each 5 s of queued work. With 20 s or
            # more for each thread that it has, it keeps growing while there is work to share.
            return 200 + 40 * _threads(client)

        try:
            yield from _in_order(submit, chunks, window, pending)
        finally:  # a traceback that someone keeps, as a notebook does, would keep them running
            if client.status == "running":
                client.cancel([shared, *pending])
