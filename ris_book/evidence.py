"""What a claim is judged by: figures with 95% intervals from the stored trials, and rules."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import ris_lib as ris
from ris_lib.engine.metrics import DEFAULT_METRICS
from ris_lib.scenario import FIELDS, STAGES

from .studies import FIGURES, STUDIES, Study, load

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
    place: dict[str, Any] = {"antennas": 20, "elements": 64} | point
    place = {axis: value for axis, value in place.items() if axis in study.dims}
    return statistic(study[f"{quantity}_trials"].sel(case=choice, scheme=scheme, **place), stat)


# A reading of the paper is one simulation, under which a claim is judged


SMALL: dict[str, Any] = {"antennas": 20, "elements": 16}
LARGE: dict[str, Any] = {"antennas": 100, "elements": 64}


@dataclass(frozen=True)
class Reading:
    """What stands for the paper's method. The tests put a useless one in its place."""

    scheme: str | ris.Scheme = "printed"
    optimizer: str = "pgm"
    choice: str = ""  # a row of the appendix's table, in place of the book's own choices
    live_trials: int = 0  # for figures that no study holds

    def measured(self, metric: str, stat: str, scheme: Any = None, **point: Any) -> Measured:
        """Return a figure of a rival `scheme`, or by default of the paper's method."""
        scheme = scheme or self.scheme
        if self.choice:
            quantity = {"cfo_nmse": "cfo_error", "cir_nmse": "channel_error"}[metric]
            return under_choice(self.choice, quantity, stat, scheme, **point)
        return measure(metric, stat, scheme, self.live_trials, **point)

    def error(self, metric: str, scheme: Any = None, stat: str = "mean", **point: Any) -> Measured:
        """Return an error in dB."""
        return self.measured(metric, stat, scheme, **point).in_db()

    def rate(self, metric: str, scheme: Any = None, **point: Any) -> Measured:
        """Return a mean rate off the mirror direction, where the phases must really be found."""
        return self.measured(metric, "mean", scheme, bs_y_m=0, pgm_tolerance=1e-5, **point)

    def bers(self, scheme: Any = None, metric: str = "ber") -> list[Measured]:
        """Return the BER at an Eb/N0 of 14 and of 18 dB after combining."""
        return [
            self.measured(metric, "mean", scheme, ebn0_db=level, pgm_tolerance=1e-5)
            for level in (-34, -30)
        ]


MAIN = Reading()
"""The book's own: the paper's waveform, with the library's defaults."""


# Rules. Where a figure has an interval, the rule must hold over all of it.


CLOSE_DB, CLOSE_RATE = 3.0, 0.01
USEFUL_DB = -3.0
"""An estimate with a larger NMSE is hardly better than guessing zero."""
WORKING_BER = 0.02
"""About the most that a strong error-correcting code can repair."""


class Outcome(NamedTuple):
    """Whether a rule is met, and a sentence with the quantity and its value.

    `brief` is the value alone, to compare with that under a change. `beside` is what a
    measure or a receiver of ours says. It never decides the verdict.
    """

    holds: bool
    sentence: str
    brief: str = ""
    beside: str = ""


Test = Callable[[Reading], Outcome]


class Change(NamedTuple):
    """One thing that is changed for a claim, in words. It is a row of our choices, or a test."""

    words: str
    how: str | Test


@dataclass(frozen=True)
class Rule:
    """A claim of the paper in our words, where it stands, and how we judge it."""

    claim: str
    source: str
    wording: str
    link: str
    test: Test
    change: Change | None = None


def rule(
    claim: str, source: str, wording: str, link: str, change: Change | None = None
) -> Callable[[Test], Rule]:
    """Make a `Rule` of the decorated test."""
    return lambda test: Rule(claim, source, wording, link, test, change)


WITH_OFFSETS = Change("timing offsets", "Timing offsets")


def shortfall(rate: Measured, best: Measured) -> Measured:
    """Return the share of the `best` rate that is lost."""
    return (best - rate) / best


def pilot_count(scheme: str | ris.Scheme) -> int:
    """Return a scheme's pilot samples as the paper counts them, without prefixes."""
    return sum(frame.pilots[0].size for frame in ris.get_scheme(scheme).frames(ris.Scenario()))


def is_useful(r: Reading) -> bool:
    """Tell whether the method works at all. A claim about its weaknesses presumes so."""
    return r.error("cir_nmse", stat="median").high < USEFUL_DB
