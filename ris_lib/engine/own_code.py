"""One check of the user's functions: a trial must come out the same each time, and everywhere.

That catches random numbers from anywhere but `rng`, and a worker that runs another version of a
module. A run with only built-in code skips it.
"""

import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array
from .captured import Captured, captured, changes
from .job import Job
from .metrics import METRICS
from .recheck import differing, same_arithmetic, same_estimates
from .trial import run_trials


class Sample(NamedTuple):
    """What the user's functions had captured in some process, and their trial 0 there."""

    captured: Captured
    values: Array


def sample_of(job: Job) -> Sample:
    """Take a sample in this process."""
    before = captured(job.own_functions())
    values = run_trials(job, 0, 1)
    after = captured(job.own_functions())  # with any module that a function imports as it runs
    return Sample(after | before, values)


def _numpys_state() -> tuple[Any, ...]:
    _, key, *position = np.random.get_state()
    return np.asarray(key).tobytes(), position


@contextmanager
def _numpy_moved_on() -> Iterator[None]:
    """Take one draw from NumPy's global generator, and give it back unless more are taken.

    A function that seeds it may have run before, and would then leave it just as it was found.
    """
    found = np.random.get_state()
    np.random.random()
    moved_on = _numpys_state()
    try:
        yield
    finally:
        if _numpys_state() == moved_on:
            np.random.set_state(found)


def generator_states(job: Job) -> dict[str, Any]:
    """Return the state of NumPy's global generator, and of any that the functions have captured."""
    found = captured(job.own_functions()).items()
    states = {name: value.text for name, value in found if value.kind == "generator"}
    return {"np.random": _numpys_state(), **states}


def drawn_from(job: Job, states: dict[str, Any]) -> list[str]:
    """Name the generators that have been used since they had these states."""
    return [name for name, now in generator_states(job).items() if now != states.get(name, now)]


@dataclass
class OwnCode:
    """The sample of the calling process, with which workers and checkpoints are compared.

    `captured` leaves out what a trial itself changes. `unsteady` names the metrics whose values did
    not repeat, and which no comparison can therefore use.
    """

    job: Job
    values: Array
    captured: Captured
    unsteady: list[str]
    has_warned_of_draws: bool
    seeds_numpy: bool  # each trial seeds np.random from `rng`
    has_warned_of_worker: bool = False

    @classmethod
    def checked(cls, job: Job, build_again: Callable[[], Job]) -> "OwnCode":
        """Compute trial 0 twice, from the frames on, and warn unless it repeats."""
        with _numpy_moved_on():
            states, pythons_state = generator_states(job), random.getstate()
            first = sample_of(job)
            left_by_first = _numpys_state()
            with warnings.catch_warnings(action="ignore"):  # the first time has given them
                again = run_trials(build_again(), 0, 1)
            used = drawn_from(job, states)
        after = captured(job.own_functions())

        seeds_numpy = "np.random" in used and _seeds_numpy_from_rng(job, left_by_first)
        if seeds_numpy:
            used.remove("np.random")
        if random.getstate() != pythons_state:  # checked only here, since Dask draws from it too
            used.append("random")
        unsteady = differing(job, again, first.values)
        if used or unsteady:
            _warn_of_randomness(job, used, unsteady)
        constant = {
            name: value
            for name, value in first.captured.items()
            if after.get(name) == value and value.kind != "generator"
        }
        return cls(job, first.values, constant, unsteady, bool(used or unsteady), seeds_numpy)

    def check_draws(self, used: list[str]) -> None:
        """Warn of generators that only a later trial has drawn from."""
        if self.seeds_numpy:
            used = [name for name in used if name != "np.random"]
        if used and not self.has_warned_of_draws:
            self.has_warned_of_draws = True
            _warn_of_randomness(self.job, used, [])

    def steadied(self, new: Array, old: Array) -> Array:
        """Return `new`, but with the `old` values of the metrics that do not repeat."""
        is_unsteady = np.isin(self.job.metrics, self.unsteady)
        return np.where(is_unsteady.reshape(-1, *[1] * (new.ndim - 1)), old, new)

    def check_worker(self, name: str, theirs: Sample) -> None:
        """Refuse a worker whose sample differs from this one."""
        job, values = self.job, self.steadied(theirs.values, self.values)
        causes = changes(theirs.captured, self.captured, "setting")
        hints = changes(theirs.captured, self.captured, "hint")
        if metrics := differing(job, values, self.values):
            # Another processor's rounding can move a search, but then it shows in the errors too.
            may_be_rounding = not same_arithmetic(job, values, self.values)
            if hints or not may_be_rounding or not same_estimates(job, values, self.values):
                causes += [*hints, f"trial 0 gives another {' and '.join(metrics)} there"]
        if causes:
            raise ValueError(
                f"Worker {name} runs another version of your functions than this process: "
                f"{'; '.join(causes)}. None of its trials were used. A worker imports your modules "
                "by itself, so it misses a setting that you have changed since the import, and a "
                "reload. Pass settings with functools.partial or sweep. After an edit, reload the "
                "module here, restart any Dask workers, and call again."
            )
        if hints and not self.has_warned_of_worker:
            self.has_warned_of_worker = True
            checks.warn(
                f"Worker {name} may run another version of your functions than this process: "
                f"{'; '.join(hints)}. Trial 0 is the same there. If the difference matters, pass "
                "it with functools.partial. After an edit, reload the module here, and restart "
                "any Dask workers."
            )


def _seeds_numpy_from_rng(job: Job, left_by_first: tuple[Any, ...]) -> bool:
    """If so, trial 0 has left NumPy's global generator in one state twice, and trial 1 does not."""
    if _numpys_state() != left_by_first:
        return False
    with warnings.catch_warnings(action="ignore"):  # the run itself will give them
        run_trials(job, 1, 2)
    return _numpys_state() != left_by_first


def checked_own_code(
    job: Job, build_again: Callable[[], Job], is_on_cluster: bool
) -> OwnCode | None:
    """Check the user's functions, if there are any, and if they can run in this process."""
    if not job.own_functions():
        return None
    try:
        return OwnCode.checked(job, build_again)
    except Exception as error:
        if not is_on_cluster:  # whose machines may have files or hardware that this one lacks
            raise
        checks.warn(
            f"Your functions fail in this process ({type(error).__name__}: {error}). The workers "
            "will try them, but nothing checks that those have today's version, or that it repeats."
        )
        return None


def _warn_of_randomness(job: Job, generators: list[str], unsteady: list[str]) -> None:
    found, on_timing = [], ""
    if generators:
        found.append(f"Your functions draw random numbers from {' and '.join(generators)}.")
    own_metrics = [name for name in unsteady if name not in METRICS]
    if unsteady and own_metrics == unsteady:
        found.append(f"The metric {' and '.join(unsteady)} does not repeat in the same trial.")
        on_timing = (
            " A measured time need not repeat. But take it around a call of the estimator or "
            "optimizer itself: in a run, one.estimate and one.phases may be computed beforehand."
        )
    elif unsteady:
        found.append(
            f"The same trial gives another {unsteady[0]} when it is run again, so one of these "
            f"does not repeat: {', '.join(job.own_functions())}."
        )
    checks.warn(
        f"{' '.join(found)} Draw only from the rng that a function is given, or from one.rng() in "
        "a metric, or seed np.random from that. Otherwise the seed does not repeat the run, and "
        f"trials can repeat each other, which makes the intervals too narrow.{on_timing}"
    )
