"""One trial, open for a look inside."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import choice, whole
from ..estimation.shortcuts import to_paths
from ..scenario import Scenario
from ..schemes.scheme import Estimate
from ..transmission.tracking import pilot_tones
from .job import Job
from .metrics import METRICS, measure
from .trial import Trial


class Realization:
    """One of the trials that `simulate` runs for this seed: its truth, its estimate and its data.

    >>> one = Realization(Scenario(), "tdma")
    >>> one.estimate.g.shape == one.g.shape, bool(abs(one.estimate.cfo - one.cfo).max() < 0.01)
    (True, True)
    """

    def __init__(self, scenario: Scenario, scheme: Any, seed: int = 0, trial: int = 0) -> None:
        job = Job(scenario, [scheme], seed=seed)
        self._cell, self._trial = (
            job.cells[0],
            Trial(job.seed, whole("trial", trial, 0), False, None),
        )
        self.g, self.cfo = self._trial.g(self._cell), self._trial.cfo(self._cell)
        cfo, g = self._trial.estimate(self._cell)
        self.estimate = Estimate(cfo, to_paths(g))

    def symbols(self) -> Array:
        """Return the received data after combining and equalizing, with axes (block, tone)."""
        believed = self._trial.responses(self._cell, False)[0][~pilot_tones(self._cell.scenario)]
        return self._trial.symbols(self._cell, False)[1] / np.linalg.norm(believed, axis=1)

    def metric(self, name: str) -> float:
        """Return this trial's value of any metric."""
        return measure(choice("metric", name, METRICS), self._trial, self._cell)
