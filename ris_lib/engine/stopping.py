"""Ending a run early, at a trial count that does not depend on workers or chunks."""

from dataclasses import dataclass

import numpy as np

from .. import checks
from ..arrays import Array
from .job import Job
from .metrics import METRICS
from .summary import bits_per_trial, statistics_of


@dataclass
class StoppingRule:
    """Looks at the first 50 trials, then after every further tenth, or 50 if that is more."""

    job: Job
    interval_db: float | None
    bit_errors: int | None
    watched: list[str]
    next_look: int = 50

    def __post_init__(self) -> None:
        if self.interval_db is not None:
            checks.real("interval_db", self.interval_db, 0, 100, strict=True)
        if self.bit_errors is not None:
            checks.whole("bit_errors", self.bit_errors)
        if self.bit_errors is not None and "ber" not in self.job.metrics:
            raise ValueError(
                "bit_errors needs 'ber' among the metrics. For a BER of your own, use interval_db."
            )

    def enough(self, values: Array) -> int | None:
        """Return the first look at which every cell of `values` is precise enough, if any."""
        if self.interval_db is None and self.bit_errors is None:
            return None
        while self.next_look <= values.shape[-1]:
            if self._met(values[..., : self.next_look]):
                self._warn_of_constants(values[..., : self.next_look])
                return self.next_look
            self.next_look += max(50, self.next_look // 10)
        return None

    def _warn_of_constants(self, values: Array) -> None:
        """An interval without width meets any rule, though a rare other value may yet come."""
        if self.interval_db is None:
            return
        for name, trials in zip(self.job.metrics, values, strict=True):
            is_own = name in self.watched and name not in METRICS
            is_share = np.isin(trials, (0, 1)).all(axis=-1)  # which gets an interval in any case
            is_constant = np.ptp(trials, axis=-1) == 0
            if is_own and (is_constant & ~is_share).any():
                checks.warn(
                    f"The run stops, but in some cell {name} was the same in all "
                    f"{trials.shape[-1]} trials, so its interval says nothing. If it is a BER with "
                    "a floor for the plot, return it without that floor."
                )

    def _met(self, values: Array) -> bool:
        bits = bits_per_trial(self.job)
        named = dict(zip(self.job.metrics, values, strict=True))
        if self.bit_errors is not None:
            if (np.rint(np.nansum(named["ber"], axis=-1) * bits) < self.bit_errors).any():
                return False
        if self.interval_db is not None:
            for name in self.watched:
                mean, low, high, _ = statistics_of(name, named[name], bits).T
                near, far = np.where(mean < 0, [-high, -low], [low, high])  # from zero
                if not (far <= near * 10 ** (self.interval_db / 10)).all():
                    return False
        return True
