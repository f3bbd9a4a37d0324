"""The Monte-Carlo loop: every metric of every cell, one trial after the other."""

import sys
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from .memo import Memo
from .metrics import PERFECT_METRICS, measure
from .realization import Realization
from .work import Row, Work


def run_trials(work: Work, first: int, stop: int) -> Array:
    """Return the values of trials `first` to `stop` − 1, as (metric, scheme, *sweep, trial).

    An exception gets a note of where it arose, and carries the trials that had finished.
    """
    values = np.empty((len(work.rows), stop - first))
    ordered = in_sharing_order(work.rows)
    # Once it has freed a block this large, glibc reuses its pages for smaller arrays. Fresh
    # pages for each array would cost a fifth of the run time.
    np.empty(31 << 20, np.uint8)

    def finished(count: int) -> Array:
        part = values[:, :count]
        return np.where(np.isfinite(part), part, np.nan).reshape(*work.shape, count)

    # The matrices are too small to gain from threads, and undefined values are counted later.
    with one_thread(), np.errstate(divide="ignore", invalid="ignore"):
        for trial in range(first, stop):
            memo = Memo(work.seed, trial, work.channels, read_only=True)
            for place, (cell, metric, label) in ordered:
                try:
                    # Estimating first keeps the traceback of a faulty estimator short.
                    for sent in cell.parts:
                        _ = Realization.of(sent, memo).estimated_cfo
                    one = Realization.of(cell, memo)
                    values[place, trial - first] = measure(metric, one, cell.parameters)
                except BaseException as error:
                    error.add_note(f"This was in trial {trial} of seed {work.seed}, for {label}.")
                    vars(error)["finished_trials"] = finished(trial - first)
                    raise
    return finished(stop - first)


def finished_before(error: BaseException) -> Array | None:
    """Take from an exception the trials that its call of `run_trials` had finished, if any."""
    values = vars(error).pop("finished_trials", None)
    return values if values is not None and values.size else None


def in_sharing_order(rows: list[Row]) -> list[tuple[int, Row]]:
    """Return the rows, each with its place, so that those which share a step follow each other.

    The memo holds only the latest result of a step, so its speed depends on this order.
    """

    def position(numbered: tuple[int, Row]) -> list[int]:
        cell = numbered[1].cell
        largest_first = [-cell.scenario.antennas, -cell.scenario.elements]  # the rest reuse memory
        keys = [*(cell.long or cell).keys.values(), *cell.keys.values()]
        # These call an optimizer again, which would overwrite what it has noted for a metric.
        is_perfect = numbered[1].metric in PERFECT_METRICS
        return [*largest_first, *(key.number for key in keys), is_perfect]

    return sorted(enumerate(rows), key=position)


def one_thread() -> Any:
    """Return a context in which the matrix libraries use one thread."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding them takes as long as a small trial, so look again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
