"""The warnings of `simulate`."""

import warnings

import numpy as np

from ..arrays import Array
from ..estimation.pairs import cfo_from_pairs
from ..schemes.scheme import warn_of_doubt
from .job import Job
from .trial import Trial


def warn_of_channels(job: Job) -> None:
    """Show each scheme the first trial's channel. It must add less error than the noise does."""
    trial, warned = Trial(job.seed, 0, job.known_cfo, job.channels), set()
    for cell in (cell.long or cell for cell in job.cells):
        if (cell.scheme.doubt or cell.scheme.validate) and cell.scheme.name not in warned:
            g = trial.g(cell)
            if cell.earlier:  # the users of then and now must suit it together
                g = np.concatenate([g, trial.earlier.g(cell)])
            noise = cell.scenario.noise_power
            if warn_of_doubt(cell.scheme, g, noise / cell.scenario.paths, cell.frames[-1], noise):
                warned.add(cell.scheme.name)


def warn_of_unchecked(job: Job) -> None:
    """Name the two cases in which a scheme's premise fails without a sign in its estimate."""
    lone_user = job.channels is not None and job.channels.users == 1
    if lone_user and any(cell.earlier for cell in job.cells):
        message = (
            "The earlier frame sees the same loaded channel, and one user cannot show whether a "
            "hop is shared. The result holds only if it is. Load at least two users to check."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    for cell in () if job.known_cfo else job.cells:
        dark = not cell.frames[0].patterns[1:, 0].any() and not cell.scheme.holds_pattern
        if dark and cell.scenario.direct_db < -10:
            message = (
                f"{cell.scheme.name} measures the CFO with all elements off, so a weak direct "
                "path spoils it. Use known_cfo=True to judge its patterns alone."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            return


def warn_of_wraps(job: Job) -> None:
    for cell in () if job.known_cfo else job.cells:
        s, pairs = cell.scenario, cell.frames[0].pairs
        if pairs is None or cell.scheme.estimate_cfo is not cfo_from_pairs:
            continue
        reach = s.subcarriers / (2 * (pairs[:, 3] - pairs[:, 2]).max())
        if s.cfo_variance is None and reach < max(map(abs, s.cfo or [0.5])):
            message = f"{cell.scheme.name} wraps at CFOs beyond ±{reach:.2f}: its lag exceeds N."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            return


def warn_of_undefined(job: Job, values: Array) -> None:
    counts = np.isnan(values).reshape(*job.shape[:2], -1).sum(axis=-1)
    named = [
        f"{job.metrics[m]} of {job.schemes[s].name} in {counts[m, s]} of {values[0, 0].size}"
        for m, s in np.argwhere(counts)
    ]
    if named:
        warnings.warn(
            f"Undefined values (a singular solve, or a division by zero): {'; '.join(named)}. "
            "They are stored as NaN, counted in '<metric>_undefined' and left out of the "
            "statistics.",
            RuntimeWarning,
            stacklevel=3,
        )
