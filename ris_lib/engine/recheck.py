"""Whether two computations of a trial agree, up to another processor's rounding."""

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


def same_arithmetic(job: Job, new: Array, old: Array) -> bool:
    """Tell whether the channel errors agree to the last bit.

    Another processor would round them differently. If they agree, rounding explains nothing.
    """
    row = job.metrics.index("cir_nmse")
    is_telling = (old[row] > 0).any()  # zero and NaN are the same anywhere
    return bool(is_telling and np.array_equal(new[row], old[row], equal_nan=True))


def differing(job: Job, new: Array, old: Array) -> list[str]:
    """Name the metrics that differ by more than one processor's own rounding."""
    pairs = zip(job.metrics, new, old, strict=True)
    return [name for name, a, b in pairs if not np.allclose(a, b, 1e-6, 0, equal_nan=True)]
