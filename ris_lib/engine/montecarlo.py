"""`simulate`: many trials of several schemes over a sweep."""

import os
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..scenario import Scenario
from ..schemes import Scheme
from . import executors
from .cautions import (
    warn_of_channels,
    warn_of_listen,
    warn_of_pairs,
    warn_of_prior,
    warn_of_unchecked,
    warn_of_undefined,
    warn_of_wraps,
)
from .job import Job
from .needs import warn_of_idle_fields
from .own_code import checked_own_code

if TYPE_CHECKING:
    import xarray as xr

CHECKPOINT_SECONDS = 5.0
PROGRESS_SECONDS = 3.0


def simulate(
    scenario: Scenario | Mapping[str, Any] | None = None,
    schemes: str | Scheme | Sequence[str | Scheme] = ("printed",),
    sweep: Mapping[str, Any] | None = None,
    trials: int = 500,
    seed: int = 0,
    *,
    metrics: Any = (),
    known_cfo: bool = False,
    channels: Any = None,
    surface: Callable[[Array, np.random.Generator], Array] | None = None,
    frontend: Callable[[Array, np.random.Generator], Array] | None = None,
    workers: int = 1,
    scheduler: Any = None,
    store: str | os.PathLike[str] | None = None,
    interval_db: float | None = None,
    bit_errors: int | None = None,
    chunk: int | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Run a Monte-Carlo simulation. A trial's draws depend only on the seed and its number.

    Parameters
    ----------
    scenario : Scenario or dict, optional
        The paper's by default. A dict of fields is checked only together with the sweep
        and the channels, so it need not be a valid scenario on its own.
    schemes : names or Scheme objects
        The default, "printed", is the paper's method.
    sweep : dict, optional
        Scenario fields, each with a list of values. Every combination is run. Any other name goes
        to each of your own functions that has a keyword-only argument of that name.
    trials : int
        Realizations; the cap if the run may stop early.
    metrics : names, functions, or dicts of functions
        Measured in addition to cfo_mse, cfo_nmse and cir_nmse. A function takes a `Realization`
        and returns a number.
    known_cfo : bool
        Give the channel estimators the true offsets.
    channels : Channels, path, array or function, optional
        Use these, in turn, in place of the model. They set the four sizes, and each user is scaled
        to a path of power 1. What a function `f(scenario, rng)` returns is taken as it is.
    surface : function, optional
        `f(coefficients, rng)` returns what the elements really do, both as (element, pattern).
    frontend : function, optional
        `f(samples, rng)` returns what the receiver's hardware makes of signal plus noise, both as
        (antenna, sample). It acts on every training frame, and on `Realization.send`. In the
        training it gets only the samples that the receiver keeps, so a model that has memory or
        changes over time needs `receiver="whole"`. Within a trial, `rng` starts afresh at each
        call.
    workers : int
        Processes on this machine; −1 takes every core that this process may use.
    scheduler : str or distributed.Client, optional
        Run on a Dask cluster.
    store : path, optional
        A NetCDF checkpoint. The same call resumes it, and more trials extend it.
    interval_db : float, optional
        Stop once high over low is below this in every cell, for each of `metrics`,
        or for cir_nmse if there are none. It takes a metric's values as linear, not as dB.
    bit_errors : int, optional
        Stop once every cell of "ber" has this many errors. Given both rules, both must hold.
    chunk : int, optional
        Trials in one task. By default, as many as take about half a second.
    progress : bool
        Show a bar once the run has lasted three seconds.

    Returns
    -------
    xarray.Dataset
        Linear values over (scheme, swept fields, stat). `stat` holds the mean, the low and
        high end of its 95% interval, and the median. `<metric>_trials` holds every trial.

    Examples
    --------
    >>> result = simulate(Scenario(), ["printed", "tdma"], {"snr_db": [0, 10]}, trials=5)
    >>> result["cir_nmse"].dims
    ('scheme', 'snr_db', 'stat')
    """
    # xarray and SciPy take most of a second to import, and workers need neither.
    from .stopping import StoppingRule
    from .store import Store
    from .summary import to_dataset

    trials = checks.whole("trials", trials)
    most = 4 * (os.cpu_count() or 1) + 8
    workers = executors.cores() if workers == -1 else checks.whole("workers", workers, 1, most)
    if scheduler is not None and workers > 1:
        raise ValueError("Give workers or scheduler, not both.")
    build_job = partial(
        Job,
        scenario,
        schemes,
        sweep,
        metrics=metrics,
        seed=seed,
        known_cfo=known_cfo,
        channels=channels,
        surface=surface,
        frontend=frontend,
        trials=trials,
    )
    job = build_job()
    rule = StoppingRule(job, interval_db, bit_errors, list(job.asked) or ["cir_nmse"])
    warn_of_idle_fields(job, job.metrics)
    warn_of_pairs(job)
    warn_of_listen(job)
    warn_of_wraps(job)
    warn_of_unchecked(job)
    warn_of_channels(job)
    size = None if chunk is None else checks.whole("chunk", chunk)
    file = None if store is None else Store(store, job)
    with file.locked() if file else nullcontext():
        own = checked_own_code(job, build_job, is_on_cluster=scheduler is not None)
        if own:  # they have then run in this process
            warn_of_prior(job)
        values = np.empty((*job.shape, 0))
        if file:
            file.own = own
            values = file.load(trials)[..., :trials]
        if own and not values.size:  # the check has already computed trial 0
            values = own.values
            if file:
                file.save(values)
        missing = range(values.shape[-1], trials)
        source = executors.run(job, missing, size, workers, scheduler, own)
        values = collect(source, values, trials, rule.enough, file.save if file else None, progress)
    warn_of_undefined(job, values)
    return to_dataset(job, values)


def collect(
    source: Generator[Array, None, None],
    stored: Array,
    trials: int,
    enough_of: Callable[[Array], int | None],
    save: Callable[[Array], None] | None,
    show: bool,
) -> Array:
    """Append chunks until the cap or the rule ends the run, with checkpoints on the way."""
    from tqdm import tqdm

    done = saved = stored.shape[-1]
    end = enough_of(stored) or trials
    if done >= end:
        return stored[..., :end]
    values = np.empty((*stored.shape[:-1], trials))
    values[..., :done] = stored
    due = 0.0  # the first chunk is saved at once, so that a bad path fails early
    bar = tqdm(total=trials, initial=done, unit="trial", delay=PROGRESS_SECONDS, disable=not show)
    with closing(source), bar:
        try:
            for part in source:
                values[..., done : done + part.shape[-1]] = part
                done += part.shape[-1]
                bar.update(part.shape[-1])
                if enough := enough_of(values[..., :done]):
                    done = enough
                    break
                if save and (began := time.monotonic()) >= due:
                    save(values[..., :done])
                    saved = done
                    due = began + max(CHECKPOINT_SECONDS, 50 * (time.monotonic() - began))
        finally:
            if save and done > saved:
                save(values[..., :done])
    return values[..., :done]
