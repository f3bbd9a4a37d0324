"""Running chunks of trials in this process, on this machine's cores, or on a Dask cluster."""

import copy
import dataclasses
import functools
import hashlib
import io
import math
import os
import pickle
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..draws import GLOBAL_GENERATORS
from .metrics import differing
from .own_code import is_users
from .plan import Plan
from .trial import run_trials

CHUNK_SECONDS = 0.5


def code_hash(folder: Path) -> str:
    """Hash the modules below `folder`. Line ends and the copies that editors keep do not count."""
    modules = {}
    for path in folder.rglob("*.py"):
        name = path.relative_to(folder).with_suffix("").parts
        if all(part.isidentifier() for part in name):
            modules[name] = path.read_bytes().splitlines()
    return hashlib.sha256(repr(sorted(modules.items())).encode()).hexdigest()[:16]


# Taken at import: a process keeps running the code that it loaded, whatever the files say later.
CODE = code_hash(Path(__file__).parents[1])


def cores() -> int:
    """Return the cores that this process may use, within any CPU quota of its container."""
    from loky import cpu_count

    return int(cpu_count())


@dataclasses.dataclass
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


def run(
    plan: Plan, trials: range, size: int | None, workers: int, scheduler: Any
) -> Generator[Array, None, None]:
    """Yield the values of `trials` in order, and before an exception those that have finished."""
    try:
        if scheduler is not None:
            with _connected(scheduler) as client:
                # Workers may still be on their way, so even a small cluster gets many chunks.
                yield from on_cluster(plan, Chunks(trials, max(_threads(client), 32), size), client)
        elif workers > 1:
            yield from on_cores(plan, Chunks(trials, workers, size), workers)
        else:
            for first, stop in (chunks := Chunks(trials, 1, size)):
                began = time.perf_counter()
                values = run_trials(plan, first, stop)
                chunks.record(stop - first, time.perf_counter() - began)
                yield values
    except BaseException as error:
        if (finished := vars(error).pop("finished_trials", None)) is not None and finished.size:
            yield finished
        raise


def refuse_state(plan: Plan, once: Array, elsewhere: Callable[[], Array]) -> None:
    """Refuse functions whose trial 0 is the same `once` and `elsewhere`, but not a second time.

    Each worker, and a resumed run, would start their counter or iterator again. A run time, or a
    generator without a seed, differs every time and does no such harm.
    """
    is_unsteady = (once != run_trials(plan, 0, 1)) & ~np.isnan(once)
    if is_unsteady.any() and (is_unsteady & (once == elsewhere())).any():
        raise ValueError(
            "One of your functions keeps state from call to call, such as a counter or an "
            "iterator. Workers, or a resumed run, would repeat its values. Draw from its rng "
            "instead, or pass all channels as an array."
        )


# What travels to a worker


def _global_generator(number: int) -> Any:
    return GLOBAL_GENERATORS[number]


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


def packed(plan: Plan) -> bytes:
    """Pickle a plan without its loaded channels, and with the user's modules as they are now.

    A worker that imported those by itself would miss every edit and setting since.
    """
    import cloudpickle

    def travels(name: str) -> bool:
        return is_users(name) and name.partition(".")[0] != "ris_book"

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            for number, generator in enumerate(GLOBAL_GENERATORS):  # a worker has its own
                if value is generator:
                    return _global_generator, (number,)
            if isinstance(value, functools._lru_cache_wrapper) and travels(value.__module__):
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    light = copy.copy(plan)
    light.channels = plan.channels and dataclasses.replace(plan.channels, g=plan.channels.g[:0])
    imported = {name: sys.modules[name] for name in plan.imported if travels(name)}
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()) if plan.has_own_code else []:
            is_new = name not in cloudpickle.list_registry_pickle_by_value()
            if travels(name) and is_new and getattr(module, "__name__", None) == name:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        try:  # the token tells this call from the last, whose plan a worker still holds
            Pickler(content := io.BytesIO()).dump((light, imported, os.getpid(), uuid.uuid4()))
        except (TypeError, pickle.PicklingError) as error:
            raise ValueError(
                f"Your functions, or a module that they use, hold something that cannot be sent "
                f"to a worker ({error}). Create it inside the function, or use one worker."
            ) from error
    return content.getvalue()


class Done(NamedTuple):
    """A worker's answer for one chunk. With the user's code, it shows its trial 0 too."""

    values: Array
    seconds: float
    worker: str
    trial_0: Array | None


@functools.lru_cache(maxsize=1)
def _unpacked(content: bytes) -> tuple[Plan, dict[str, Array]]:
    plan, imported, sender, _ = pickle.loads(content)
    if sender != os.getpid():
        sys.modules.update(imported)  # for a function that imports them as it runs
    return plan, {}


def on_worker(name: str, content: bytes, channels: Any, first: int, stop: int) -> Done:
    """Run one chunk of a `packed` plan. `channels` holds the realizations that it needs."""

    def with_channels(light: Plan) -> Plan:
        plan = copy.copy(light)
        plan.channels = plan.channels and dataclasses.replace(plan.channels, g=channels)
        return plan

    def from_a_new_copy() -> Array:
        return run_trials(with_channels(pickle.loads(content)[0]), 0, 1)

    light, notes = _unpacked(content)
    plan = with_channels(light)
    if plan.has_own_code and not notes:
        refuse_state(plan, once := run_trials(plan, 0, 1), from_a_new_copy)
        notes["trial 0"] = once
    began = time.perf_counter()
    values = run_trials(plan, first, stop)
    return Done(values, time.perf_counter() - began, name, notes.get("trial 0"))


def _task(remedy: str, on_dask: bool) -> Callable[..., Done]:
    """Return a function that runs a chunk, unless its worker has another `ris_lib`.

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
            from ris_lib.engine.workers import CODE as found
            from ris_lib.engine.workers import on_worker
        except ImportError:
            found = "missing or older"
        if found != expected:
            raise ValueError(
                f"Worker {name} has other ris_lib code than this process: {found} there, "
                f"{expected} here. None of its trials were used. {remedy}"
            )
        return on_worker(name, *arguments)

    return trials


def changed_metrics(plan: Plan, trials: list[int], known: Array, here: Array) -> list[str]:
    """Name the metrics whose `known` values of these trials are not those computed `here`.

    A metric that does not even repeat here, such as a run time, can prove nothing.
    """
    if changed := differing(list(plan.metrics), here, known):
        again = np.concatenate([run_trials(plan, x, x + 1) for x in trials], axis=-1)
        for name, one, other in zip(plan.metrics, here, again, strict=True):
            if name in changed and not np.array_equal(one, other, equal_nan=True):
                changed.remove(name)
    return changed


def _in_order(
    plan: Plan,
    trial_0: Array | None,
    submit: Callable[[int, int], Any],
    chunks: Chunks,
    window: Callable[[], int],
    pending: deque[Any],
) -> Iterator[Array]:
    """Yield the results in trial order. `pending` holds the chunks under way, up to `window`."""
    waiting, checked = iter(chunks), set()
    while True:
        for _, chunk in zip(range(window() - len(pending)), waiting, strict=False):
            pending.append(submit(*chunk))
        if not pending:
            return
        done: Done = pending[0].result()
        if trial_0 is not None and done.trial_0 is not None and done.worker not in checked:
            if changed := changed_metrics(plan, [0], done.trial_0, trial_0):
                raise ValueError(
                    f"Worker {done.worker} gives another {' and '.join(changed)} in trial 0 than "
                    "this process, so a file or an installed package that your functions use "
                    "differs there. None of its trials were used."
                )
            checked.add(done.worker)
        chunks.record(done.values.shape[-1], done.seconds)
        yield done.values
        pending.popleft()


def on_cores(plan: Plan, chunks: Chunks, workers: int) -> Generator[Array, None, None]:
    """Run on worker processes. Loky neither re-imports the script nor needs schemes in a module."""
    from loky import get_reusable_executor

    trial_0 = run_trials(plan, 0, 1) if plan.has_own_code else None
    content = packed(plan)
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = get_reusable_executor(workers, timeout=10, env=one_thread)
    task = _task("Its files have changed since the import, so restart Python.", on_dask=False)

    def submit(first: int, stop: int) -> Any:
        needed = plan.realizations([*range(first, stop), *([0] if plan.has_own_code else [])])
        channels = plan.channels and {x: plan.channels.g[x] for x in needed}
        return pool.submit(task, content, channels, first, stop)

    try:
        yield from _in_order(plan, trial_0, submit, chunks, lambda: 3 * workers, deque())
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


def on_cluster(plan: Plan, chunks: Chunks, client: Any) -> Generator[Array, None, None]:
    """Run on dask.distributed, which computes a lost worker's chunks again."""
    trial_0 = None
    with suppress(Exception):  # the cluster may have files or hardware that this machine lacks
        trial_0 = run_trials(plan, 0, 1) if plan.has_own_code else None
    task = _task("Install the same version on every machine, and restart the workers.", True)
    # Tasks rather than scattered data, so that they outlive the worker that holds them.
    content = client.submit(bytes, packed(plan), pure=False)
    channels = client.submit(copy.copy, plan.channels and plan.channels.g, pure=False)
    pending: deque[Any] = deque()

    def submit(first: int, stop: int) -> Any:
        return client.submit(task, content, channels, first, stop, pure=False, fifo_timeout=0)

    def window() -> int:
        # An adaptive cluster asks for one worker for each 5 s of queued work. With 20 s or
        # more for each thread that it has, it keeps growing while there is work to share.
        return 200 + 40 * _threads(client)

    try:
        yield from _in_order(plan, trial_0, submit, chunks, window, pending)
    finally:  # a traceback that someone keeps, as a notebook does, would keep them running
        if client.status == "running":
            client.cancel([content, channels, *pending])
