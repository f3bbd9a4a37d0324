"""Whether today's code gives a stored trial again, up to another processor's rounding."""

import warnings

import numpy as np

from ..arrays import Array
from .job import Job
from .metrics import BIT_METRICS, METRICS, SEARCHED_METRICS
from .trial import run_trials


def _follows_phases(metric: str) -> bool:
    return metric in SEARCHED_METRICS or metric not in METRICS  # the user's own may


def _close(metric: str, new: Array, old: Array, slack: float = 1) -> Array:
    """Compare rates, gains and own metrics to 1%, and BERs to 5% and 1e-3."""
    rtol, atol = (0.05, 1e-3) if metric in BIT_METRICS else (0.01, 0.0)
    return np.isclose(new, old, slack * rtol, slack * atol, equal_nan=True)


def same_estimates(job: Job, new: Array, old: Array) -> bool:
    """Compare one trial's errors and bounds, (metric, *cell), to 1% in every cell.

    Rounding adds to an error's amplitude, so amplitudes are compared, with a floor of 1e-6.
    An error above 20 dB comes from a nearly singular solve, where rounding decides its size.
    """
    # cfo_nmse is cfo_mse over the squared CFOs, and small CFOs would magnify the floor.
    rows = [not _follows_phases(m) and m != "cfo_nmse" for m in job.metrics]
    ours, theirs = (np.sqrt(np.fmin(x[rows], 100)) for x in (new, old))  # NaN becomes 100
    return bool(np.allclose(ours, theirs, rtol=0.005, atol=1e-6))


def same_searches(job: Job, new: Array, old: Array) -> bool:
    """Compare the other metrics: closely in 3 of 4 cells, and ten times as loosely in all.

    That allows for searches that rounding has led to another local maximum. Without a line of
    sight that can be all of them, so a mismatch does not prove a change of code.
    """
    for name, ours, theirs in zip(job.metrics, new, old, strict=True):
        if _follows_phases(name):
            close = _close(name, ours, theirs).reshape(len(ours), -1)
            a_scheme_differs = close.shape[1] > 3 and not close.any(axis=1).all()
            if close.mean() < 0.75 or a_scheme_differs or not _close(name, ours, theirs, 10).all():
                return False
    return True


def reproduces(job: Job, values: Array, trial: int) -> bool:
    """Run a stored trial again, and apply both comparisons."""
    new, old = run_trials(job, trial, trial + 1)[..., 0], values[..., trial]
    return same_estimates(job, new, old) and same_searches(job, new, old)


def probe(job: Job) -> dict[str, list[float]]:
    """Return three trials of the metrics that follow the phases, with no built-in search.

    Random phases take its place. Every processor then gives the same, and any edit shows.
    """
    if not any(map(_follows_phases, job.metrics)):
        return {}
    metrics = [name if name in METRICS else {name: f} for name, f in job.asked.items()]
    sweep, channels = job.axes | {"optimizer": ["random"]}, job.model or job.channels
    fields = {n: x for n, x in job.base.items() if n != "path_gain_db" or not job.channels}
    with warnings.catch_warnings(action="ignore"):  # the run itself has given them
        arguments = fields, job.schemes, sweep, metrics, job.seed, job.known_cfo, channels
        values = run_trials(Job(*arguments, surface=job.surface), 0, 3)
    named = zip(job.metrics, values, strict=True)
    return {name: x.ravel().tolist() for name, x in named if _follows_phases(name)}


def same_probe(job: Job, new: dict[str, list[float]], old: dict[str, list[float]]) -> bool:
    """Compare two of those. Rounding can move a few values a little, and an edit moves most."""
    for name in old:
        ours, theirs = (np.reshape(x[name], (len(job.schemes), -1)) for x in (new, old))
        tight = _close(name, ours, theirs, slack=0.01).mean(axis=1) > 0.5
        if not (_close(name, ours, theirs).all() and (tight.all() or name in BIT_METRICS)):
            return False
    return True
