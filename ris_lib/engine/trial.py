"""The Monte-Carlo loop: every metric of every cell, one trial after the other."""

import sys
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from .cell import Cell
from .job import Job
from .memo import Memo
from .realization import Realization


def run_trials(job: Job, first: int, stop: int) -> Array:
    """Return the values of trials `first` to `stop` − 1, as (metric, scheme, *sweep, trial)."""
    values = np.empty((len(job.work), stop - first))
    rows = sorted(enumerate(job.work), key=lambda row: _sharing(row[1][0]))
    # Once it has freed a block this large, glibc reuses its pages for smaller arrays. Fresh
    # pages for each array would cost a fifth of the run time.
    np.empty(31 << 20, np.uint8)
    # The matrices are too small to gain from threads, and undefined values are counted later.
    with one_thread(), np.errstate(divide="ignore", invalid="ignore"):
        for trial in range(first, stop):
            memo = Memo(job.seed, trial, job.channels, read_only=True)
            for row, (cell, metric) in rows:
                for sent in filter(None, (cell.earlier, cell.long, cell)):
                    Realization.of(sent, memo)._received()
                values[row, trial - first] = Realization.of(cell, memo).metric(metric)
    return np.where(np.isfinite(values), values, np.nan).reshape(*job.shape, stop - first)


def _sharing(cell: Cell) -> tuple[Any, ...]:
    """Sort by this, and the cells that share a step follow each other."""
    largest_first = -cell.scenario.antennas, -cell.scenario.elements  # the rest reuse its memory
    return *largest_first, *(cell.long or cell).keys.values(), *cell.keys.values()


def one_thread() -> Any:
    """Return a context in which the matrix libraries use one thread."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding them takes as long as a small trial, so look again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
