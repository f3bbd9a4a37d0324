"""Figures with 95% intervals, from the stored trials."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .stored import load

_RESAMPLES = 200
_load = cache(load)


class Measured(NamedTuple):
    """A statistic, and its value in each bootstrap resample of the trials.

    Trial t is the same draw in every study, and all figures share their resamples, so
    differences and ratios keep the pairing.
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

    def text(self, unit: str = " dB", digits: int = 1, scale: float = 1) -> str:
        """Write the value and its interval."""
        value, low, high = (f"{scale * x:z.{digits}f}" for x in (self.value, self.low, self.high))
        return f"{value}{unit} [{low}, {high}]".replace("-", "−")


@cache
def _resamples(trials: int) -> Any:
    return np.vstack(
        [np.arange(trials), np.random.default_rng(0).integers(trials, size=(_RESAMPLES, trials))]
    )


@cache
def linear(study: str, metric: str, stat: str, scheme: str, **where: Any) -> Measured:
    """Return the mean or median of one stored cell."""
    trials = _load(study)[f"{metric}_trials"].sel(scheme=scheme, **where).values.astype(float)
    trials = trials[np.isfinite(trials)]
    return Measured(getattr(np, stat)(trials[_resamples(len(trials))], axis=1))


def decibels(study: str, metric: str, stat: str, scheme: str, **where: Any) -> Measured:
    """Return `linear` in dB."""
    return Measured(10 * np.log10(linear(study, metric, stat, scheme, **where).values))
