"""One trial for a user to look into. Its steps are in `steps.py`."""

from collections.abc import Callable
from typing import Any

from .. import checks
from ..scenario import Scenario
from ..schemes.receiver import warn_of_receiver
from .job import Job
from .memo import Memo
from .metrics import METRICS, measure
from .needs import warn_of_idle_fields
from .requests import check_metric
from .steps import Steps


class Realization(Steps):
    """One of the trials that `simulate` runs. Each member is computed once, when first needed.

    The arguments are those of `simulate`. Further keywords go to the functions among them, as
    a `sweep` would. Do not write into its arrays: what has been computed from them would stay as it
    is. Times count samples from the end of the frame's first prefix.

    >>> one = Realization(Scenario(), "tdma")
    >>> one.estimate.g.shape == one.g.shape, bool(abs(one.estimate.cfo - one.cfo).max() < 0.01)
    (True, True)
    """

    def __init__(
        self,
        scenario: Scenario,
        scheme: Any,
        seed: int = 0,
        trial: int = 0,
        *,
        channels: Any = None,
        surface: Callable[..., Any] | None = None,
        frontend: Callable[..., Any] | None = None,
        known_cfo: bool = False,
        **parameters: Any,
    ) -> None:
        job = Job(
            scenario,
            [scheme],
            sweep={name: [value] for name, value in parameters.items()},
            seed=seed,
            known_cfo=known_cfo,
            channels=channels,
            surface=surface,
            frontend=frontend,
        )
        (cell,) = job.cells
        memo = Memo(job.seed, checks.whole("trial", trial, 0), job.channels, read_only=False)
        super().__init__(cell, memo)
        warn_of_idle_fields(job, METRICS)
        warn_of_receiver(cell.scheme, cell.frames[-1], cell.scenario.receiver)

    def metric(self, name: Any) -> float:
        """Return this trial's value of a metric: a built-in one's name, or a function.

        Each call gives the same value, since the noise of `send` starts afresh. To send many
        packets with new noise, call your function itself.
        """
        if not callable(name):
            name = checks.choice("metric", name, METRICS)
            check_metric(name, self._cell)
        # A new view of the same trial starts the noise of `send` afresh, as in a run.
        return measure(name, self.of(self._cell, self._memo), self._cell.parameters)
