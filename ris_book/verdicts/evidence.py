"""Figures with 95% intervals, from the stored trials."""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import ris_lib as ris
from ris_lib.engine.metrics import DEFAULT_METRICS
from ris_lib.scenario import FIELDS, STAGES

from ..studies.catalogue import FIGURES, STUDIES
from ..studies.stored import load
from ..studies.study import Study

_RESAMPLES, _TRIALS = 200, 5000


class NotStudied(LookupError):
    """No stored study holds the figure that was asked for."""


class Measured(NamedTuple):
    """A statistic, and its value in each bootstrap resample of the trials.

    Trial t is the same draw in every study, and has the same weight in a resample however long
    the study is. So differences and ratios keep the pairing.
    """

    values: Any

    def __sub__(self, other: "Measured | float") -> "Measured":
        return Measured(self.values - getattr(other, "values", other))

    def __truediv__(self, other: "Measured") -> "Measured":
        return Measured(self.values / other.values)

    @property
    def value(self) -> float:
        """The statistic of the trials as they are."""
        return float(self.values[0])

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return float(np.quantile(self.values[1:], 0.025))

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return float(np.quantile(self.values[1:], 0.975))

    def in_db(self) -> "Measured":
        """Return the same in dB."""
        return Measured(10 * np.log10(self.values))

    def __format__(self, spec: str) -> str:
        """Write the value alone: as it is, in "dB", or as a percentage."""
        text = f"{self.value:z.1f} dB" if spec == "dB" else format(self.value, f"z{spec}")
        text = re.sub(r"e-0(\d)", lambda power: "·10⁻" + "⁰¹²³⁴⁵⁶⁷⁸⁹"[int(power[1])], text)
        return text.replace("-", "−")

    def text(self, unit: str = " dB", digits: int = 1, scale: float = 1) -> str:
        """Write the value and its interval."""
        value, low, high = (f"{scale * x:z.{digits}f}" for x in (self.value, self.low, self.high))
        return f"{value}{unit} [{low}, {high}]".replace("-", "−")


@cache
def _weights() -> Any:
    """How often each trial counts: once in row 0, and a Poisson number of times in a resample."""
    drawn = np.random.default_rng(0).poisson(size=(_RESAMPLES, _TRIALS))
    return np.vstack([np.ones(_TRIALS, int), drawn])


def statistic(trials: Any, stat: str) -> Measured:
    """Return the "mean" or the "median" of some trials."""
    trials = np.asarray(trials, float)
    order = np.argsort(trials)[: np.isfinite(trials).sum()]  # NaN goes last
    ranked, weights = trials[order], _weights()[:, order]
    total = weights.sum(axis=1)
    if stat == "mean":
        return Measured(weights @ ranked / total)
    twice = 2 * weights.cumsum(axis=1)
    lower, upper = ((twice >= total[:, None] + step).argmax(axis=1) for step in (0, 1))
    return Measured((ranked[lower] + ranked[upper]) / 2)


def _locate(study: Study, scheme: Any, point: dict[str, Any], metric: str) -> dict[str, Any] | None:
    """Return where a study's sweep holds the paper's scenario, changed by `point`, if it does."""
    is_error = metric in DEFAULT_METRICS  # then nothing after the training matters
    if scheme not in study.schemes:
        return None
    if not is_error and metric not in study.metrics:
        return None
    place = {}
    for name, about in FIELDS.items():
        held = study.sweep.get(name, [study.fields.get(name, about.default)])
        matters = not is_error or about.metadata["stage"] <= STAGES.index("training")
        place[name] = point.get(name, about.default) if matters else held[0]
        if place[name] not in held:
            return None
    return {name: place[name] for name in study.sweep}


@cache
def measure(
    metric: str, stat: str, scheme: str | ris.Scheme, live_trials: int = 0, **point: Any
) -> Measured:
    """Return a figure for the paper's scenario, changed by `point`.

    It comes from a study that holds it, or else from a run of `live_trials`.
    """
    label = ris.get_scheme(scheme).name
    for name in (*FIGURES, "search_exhaustive"):
        if (place := _locate(STUDIES[name], scheme, point, metric)) is not None:
            return statistic(load(name)[f"{metric}_trials"].sel(scheme=label, **place), stat)
    if not live_trials:
        raise NotStudied(f"No stored study holds the {metric} of {scheme} at {point}.")
    run = ris.simulate(point, scheme, trials=live_trials, metrics=metric, progress=False)
    return statistic(run[f"{metric}_trials"][0], stat)


def under_choice(choice: str, quantity: str, stat: str, scheme: str, **point: Any) -> Measured:
    """Return a figure from a row of the table of our choices."""
    study = load("choices_over_snr" if "snr_db" in point else "choices")
    place = {"antennas": 20, "elements": 64} | point
    place = {axis: value for axis, value in place.items() if axis in study.dims}
    return statistic(study[f"{quantity}_trials"].sel(case=choice, scheme=scheme, **place), stat)
