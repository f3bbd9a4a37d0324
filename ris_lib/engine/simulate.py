"""`simulate`: many trials of several schemes over a sweep, until there are enough."""

import os
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..measured.channels import Channels
from ..scenario import FIELDS, Scenario
from ..schemes import Scheme
from ..schemes.faults import design_faults
from ..schemes.scheme import warn_of_doubt
from .metrics import METRICS
from .plan import Plan
from .trial import Realization, Trial
from .workers import cores, run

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
    surface: Callable[..., Array] | None = None,
    frontend: Callable[..., Array] | None = None,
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
        Scenario fields, each with a list of values. Every combination is run. A name also goes to
        each of your own functions that has an argument of that name.
    trials : int
        Realizations; the cap if the run may stop early.
    metrics : names, functions, or dicts of functions
        Measured in addition to cfo_mse, cfo_nmse and cir_nmse. If the direct path holds nine
        tenths of the energy, reflected_nmse is measured too. A function takes a `Realization`
        and returns a number.
    known_cfo : bool
        Give the channel estimators the true offsets.
    channels : Channels, path, array or function, optional
        Use these in place of the model, in an order that the seed shuffles. They set the four
        sizes, and each user is scaled to a path of power 1. What a function `f(scenario, rng)`
        returns keeps its scale, and the estimators learn its mean powers from eight more draws.
    surface : function, optional
        `f(coefficients, rng)` returns what the elements really do, both as (element, pattern).
    frontend : function, optional
        `f(samples, rng)` returns what the receiver's hardware makes of signal plus noise, both as
        (antenna, sample). It gets every sample of each frame, and then of the data. If it has an
        argument `times`, that is each sample's time, counted from the end of the first prefix.
    workers : int
        Processes on this machine; −1 takes every core that this process may use.
    scheduler : str or distributed.Client, optional
        Run on a Dask cluster.
    store : path, optional
        A NetCDF checkpoint. The same call resumes it, and more trials extend it.
    interval_db : float, optional
        Stop once high over low is below this in every cell, for each of `metrics`, or for the
        channel's NMSE if there are none. It takes a metric's values as linear, not as dB.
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
    from .results import Store, to_dataset

    trials = checks.whole("trials", trials)
    most = 4 * (os.cpu_count() or 1) + 8
    workers = cores() if workers == -1 else checks.whole("workers", workers, 1, most)
    if scheduler is not None and workers > 1:
        raise ValueError("Give workers or scheduler, not both.")
    size = None if chunk is None else checks.whole("chunk", chunk)
    plan = Plan(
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
    rule = StoppingRule(plan, interval_db, bit_errors)
    file = None if store is None else Store(store, plan)
    _warn_of_designs(plan)
    _warn_of_channels(plan, was_loaded=isinstance(channels, Channels))

    with file.locked() if file else nullcontext():
        stored = file.load(trials)[..., :trials] if file else np.empty((*plan.shape, 0))
        source = run(plan, range(stored.shape[-1], trials), size, workers, scheduler)
        values = _collect(source, stored, trials, rule, file.save if file else None, progress)

    _warn_of_undefined(plan, values)
    _warn_of_idle_axes(plan, values)
    result = to_dataset(plan, values)
    if file and file.is_outdated:  # its trials may have had other realizations
        return result.drop_vars("realization", errors="ignore")
    return result


@dataclass
class StoppingRule:
    """Looks at the first 50 trials, then after every further tenth, or 50 if that is more.

    So the point at which a run stops does not depend on its workers or chunks.
    """

    plan: Plan
    interval_db: float | None
    bit_errors: int | None
    next_look: int = 50

    def __post_init__(self) -> None:
        if self.interval_db is not None:
            checks.real("interval_db", self.interval_db, 0, 100, strict=True)
        if self.bit_errors is not None:
            checks.whole("bit_errors", self.bit_errors)
        if self.bit_errors is not None and "ber" not in self.plan.metrics:
            raise ValueError(
                "bit_errors needs 'ber' among the metrics. For a BER of your own, use interval_db."
            )

    def enough(self, values: Array) -> int | None:
        """Return the first look at which every cell of `values` is precise enough, if any."""
        if self.interval_db is None and self.bit_errors is None:
            return None
        while self.next_look <= values.shape[-1]:
            if self._is_met(values[..., : self.next_look]):
                return self.next_look
            self.next_look += max(50, self.next_look // 10)
        return None

    def _is_met(self, values: Array) -> bool:
        from .results import bits_per_trial, statistics_of

        plan, bits = self.plan, bits_per_trial(self.plan)
        named = dict(zip(plan.metrics, values, strict=True))
        if self.bit_errors is not None:
            if (np.rint(np.nansum(named["ber"], axis=-1) * bits) < self.bit_errors).any():
                return False
        if self.interval_db is None:
            return True
        for name in plan.asked or ["reflected_nmse" if plan.adds_reflected else "cir_nmse"]:
            mean, low, high, _ = np.moveaxis(statistics_of(name, named[name], bits), -1, 0)
            near, far = np.where(mean < 0, [-high, -low], [low, high])  # from zero
            if not (far <= near * 10 ** (self.interval_db / 10)).all():
                return False
            # One value in all trials so far may be the floor under a rare event.
            if name not in METRICS and ((np.ptp(named[name], axis=-1) == 0) & (mean != 1)).any():
                return False
        return True


def _collect(
    source: Generator[Array, None, None],
    stored: Array,
    trials: int,
    rule: StoppingRule,
    save: Callable[[Array], None] | None,
    show: bool,
) -> Array:
    """Append chunks until the cap or the rule ends the run, with checkpoints on the way."""
    from tqdm import tqdm

    done = saved = stored.shape[-1]
    end = rule.enough(stored) or trials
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
                if enough := rule.enough(values[..., :done]):
                    done = enough
                    break
                if save and (began := time.monotonic()) >= due:
                    save(values[..., :done])
                    saved = done
                    # A large file waits longer. The first save is slow only for its imports.
                    took = time.monotonic() - began if due else 0
                    due = time.monotonic() + max(CHECKPOINT_SECONDS, 10 * took)
        finally:
            if save and done > saved:
                save(values[..., :done])
    return values[..., :done]


# What a run says of the user's own design, channels and sweep


def _warn_of_designs(plan: Plan) -> None:
    parts = [part for cell in plan.cells for part in cell.parts]
    faults: list[str] = []
    for cell in {(x.keys["link"], x.scenario.receiver): x for x in parts}.values():
        faults += design_faults(cell.scheme, plan.frames(cell), cell.scenario, plan.known_cfo)
    for fault in dict.fromkeys(faults):
        checks.warn(fault)


def _warn_of_channels(plan: Plan, was_loaded: bool) -> None:
    if plan.model and not 0.01 < (power := plan.cells[0].powers.element.mean()) < 100:
        checks.warn(
            f"{checks.name_of(plan.model)} gives a cascaded channel the power {power:.2g}, and the "
            "SNR refers to a power of 1. For true path gains, set transmit_dbm and path_gain_db."
        )
    if plan.channels and not was_loaded and plan.points[0].transmit_dbm is None:
        if np.ptp(gain_db := plan.channels.gain_db) > 3:
            checks.warn(
                f"The users' gains of {gain_db.round(1).tolist()} dB are all scaled to 0 dB. To "
                "keep them, set transmit_dbm, or pass a function: channels=lambda scenario, rng: g."
            )

    # Show each scheme the first trial's channel. It must add less error than the noise does.
    trial, warned = Trial(plan, 0), set()
    for cell in (cell.long or cell for cell in plan.cells):
        if (cell.scheme.doubt or cell.scheme.validate) and cell.scheme.name not in warned:
            one = Realization.of(cell, trial)
            # The users of then and now must suit it together.
            g = np.concatenate([one.g, one.earlier.g]) if one.earlier else one.g.copy("K")
            noise = cell.scenario.noise_power
            if warn_of_doubt(cell.scheme, g, noise / cell.scenario.paths, one.frame, noise):
                warned.add(cell.scheme.name)


def _warn_of_undefined(plan: Plan, values: Array) -> None:
    counts = np.isnan(values).reshape(*plan.shape[:2], -1).sum(axis=-1)
    metrics, size = list(plan.metrics), values[0, 0].size
    named = [
        f"{metrics[m]} of {plan.schemes[s].name} in {counts[m, s]} of {size}"
        for m, s in np.argwhere(counts)
    ]
    if named:
        checks.warn(
            f"Undefined values (a singular solve, a division by zero, or NaN from your own "
            f"estimator or metric): {'; '.join(named)}. A built-in metric then has no mean. Your "
            "own leave those trials out."
        )


def _warn_of_idle_axes(plan: Plan, values: Array) -> None:
    for axis, (name, labels) in enumerate(plan.axes.items(), start=2):
        first = np.broadcast_to(values.take([0], axis), values.shape)
        if len(labels) > 1 and np.array_equal(values, first, equal_nan=True):
            meaning = f" ({name}: {FIELDS[name].metadata['meaning']})" if name in FIELDS else ""
            checks.warn(f"The sweep of {name} has no effect on any result.{meaning}")
