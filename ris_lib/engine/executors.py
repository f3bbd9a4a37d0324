"""Running chunks of trials in this process, on this machine's cores, or on a Dask cluster."""

import math
import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from ..arrays import Array
from .captured import latest_edit
from .own_code import OwnCode, Sample, drawn_from, generator_states, sample_of
from .source import CODE
from .trial import finished_before, run_trials
from .work import Work

CHUNK_SECONDS = 0.5


@dataclass
class Chunks:
    """Cuts `trials` into (first, stop), of a given `size` or else of about `CHUNK_SECONDS` each."""

    trials: range
    threads: int = 1
    size: int | None = None
    suitable: int = 1  # until a trial has been timed

    def __iter__(self) -> Iterator[tuple[int, int]]:
        first, end = self.trials.start, self.trials.stop
        most = math.ceil(len(self.trials) / (4 * self.threads))  # several for each thread
        while first < end:
            stop = min(first + (self.size or min(self.suitable, most)), end)
            yield first, stop
            first = stop

    def record(self, count: int, seconds: float) -> None:
        """Learn from a finished chunk. They grow by steps, since a few trials may mislead."""
        fitting = int(count * CHUNK_SECONDS / max(seconds, 1e-6))
        self.suitable = max(1, min(fitting, 8 * count))


class Done(NamedTuple):
    """A worker's answer for one chunk. It has a `sample` if the run has the user's functions."""

    values: Array
    seconds: float
    worker: str
    sample: Sample | None
    generators: list[str]  # those that the user's functions have drawn from


def cores() -> int:
    """Return the cores that this process may use, within any CPU quota of its container."""
    from loky import cpu_count

    return int(cpu_count())


def run(
    job: Work,
    trials: range,
    size: int | None,
    workers: int,
    scheduler: Any,
    own: OwnCode | None = None,
) -> Generator[Array, None, None]:
    """Yield the values of `trials` in order, and before an exception those that have finished."""
    try:
        if scheduler is not None:
            with _connected(scheduler) as client:
                # Workers may still be on their way, so even a small cluster gets many chunks.
                chunks = Chunks(trials, max(_threads(client), 32), size)
                yield from on_cluster(job, chunks, client, own)
        elif workers > 1:
            yield from on_cores(job, Chunks(trials, workers, size), workers, own)
        else:
            yield from in_process(job, Chunks(trials, 1, size), own)
    except BaseException as error:
        if (finished := finished_before(error)) is not None:
            yield finished
        raise


def _in_order(
    submit: Callable[[int, int], Any],
    chunks: Chunks,
    window: Callable[[], int],
    pending: deque[Any],
    own: OwnCode | None,
) -> Iterator[Array]:
    """Yield the results in trial order. `pending` holds the chunks under way, up to `window`."""
    waiting = iter(chunks)
    while True:
        for _, chunk in zip(range(window() - len(pending)), waiting, strict=False):
            pending.append(submit(*chunk))
        if not pending:
            return
        done: Done = pending[0].result()
        if own and done.sample:
            own.check_worker(done.worker, done.sample)
            own.check_draws(done.generators)
        chunks.record(done.values.shape[-1], done.seconds)
        yield done.values
        pending.popleft()


def _to_sample(own: OwnCode | None) -> bytes | None:
    """Pack the job that each worker is to sample. A token tells it from that of another call."""
    from .packing import dumps

    return dumps((uuid.uuid4().hex, own.job.slimmed(0, 1))) if own else None


@lru_cache(maxsize=1)
def _unpacked(work: bytes) -> Any:
    return pickle.loads(work)


@lru_cache(maxsize=1)
def _sampled(packed: bytes) -> Sample:
    _, job = pickle.loads(packed)
    return sample_of(job)


def _on_worker(name: str, work: bytes, to_sample: bytes | None, first: int, stop: int) -> Done:
    sample = _sampled(to_sample) if to_sample else None
    unpacked = _unpacked(work)
    states = generator_states(unpacked) if sample else None
    began = time.perf_counter()
    values = run_trials(unpacked, first, stop)
    seconds = time.perf_counter() - began
    return Done(values, seconds, name, sample, drawn_from(unpacked, states) if states else [])


def _checked_task(remedy: str, on_dask: bool) -> Callable[..., Done]:
    """Return a function that runs pickled work, unless its worker has another `ris_lib`.

    It is nested so that it travels whole: a worker with another version cannot import it.
    """
    expected = CODE

    def trials(*arguments: Any) -> Any:
        import os
        import socket

        name = f"process {os.getpid()} on {socket.gethostname()}"
        if on_dask:
            from distributed import get_worker

            name = f"{get_worker().address} ({name})"
        try:
            import ris_lib

            found = ris_lib.engine.source.CODE
        except (ImportError, AttributeError):
            found = "missing or older"
        if found != expected:
            raise ValueError(
                f"Worker {name} has other ris_lib code than this process: {found} there, "
                f"{expected} here. None of its trials were used. {remedy}"
            )
        return ris_lib.engine.executors._on_worker(name, *arguments)

    return trials


def in_process(
    job: Work, chunks: Chunks, own: OwnCode | None = None
) -> Generator[Array, None, None]:
    """Run each chunk here."""
    states = generator_states(own.job) if own else {}
    for first, stop in chunks:
        began = time.perf_counter()
        values = run_trials(job, first, stop)
        chunks.record(stop - first, time.perf_counter() - began)
        if own:
            own.check_draws(drawn_from(own.job, states))
        yield values


def on_cores(
    job: Work, chunks: Chunks, workers: int, own: OwnCode | None = None
) -> Generator[Array, None, None]:
    """Run on worker processes. Loky neither re-imports the script nor needs schemes in a module."""
    from loky import get_reusable_executor

    from .packing import dumps

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # Loky keeps idle workers unless their environment changes, as it must after an edit.
    environment = one_thread | {"RIS_LATEST_EDIT": str(latest_edit())}
    pool = get_reusable_executor(workers, timeout=10, env=environment)
    task = _checked_task(
        "Its files have changed since the import, so restart Python.", on_dask=False
    )
    to_sample = _to_sample(own)

    def submit(first: int, stop: int) -> Any:
        return pool.submit(task, dumps(job.slimmed(first, stop)), to_sample, first, stop)

    try:
        yield from _in_order(submit, chunks, lambda: 3 * workers, deque(), own)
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


def on_cluster(
    job: Work, chunks: Chunks, scheduler: Any, own: OwnCode | None = None
) -> Generator[Array, None, None]:
    """Run on dask.distributed, which computes a lost worker's chunks again."""
    from .packing import dumps

    remedy = "Install the same version on every machine, and restart the workers."
    task = _checked_task(remedy, on_dask=True)
    pending: deque[Any] = deque()
    with _connected(scheduler) as client:
        # A task rather than scattered data, so that the job outlives the worker that holds it.
        shared = client.submit(bytes, dumps(job), pure=False)
        to_sample = client.submit(bytes, _to_sample(own) or b"", pure=False)

        def submit(first: int, stop: int) -> Any:
            return client.submit(task, shared, to_sample, first, stop, pure=False, fifo_timeout=0)

        def window() -> int:
            # An adaptive cluster asks for one worker for each 5 s of queued work. With 20 s or
            # more for each thread that it has, it keeps growing while there is work to share.
            return 200 + 40 * _threads(client)

        try:
            yield from _in_order(submit, chunks, window, pending, own)
        finally:  # a traceback that someone keeps, as a notebook does, would keep them running
            if client.status == "running":
                client.cancel([shared, to_sample, *pending])
