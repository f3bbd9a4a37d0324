"""Several runs on the same trials, so that none repeats another's draws or searches."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..arrays import Array
from . import executors
from .cautions import warn_of_undefined
from .cell import CellMaker
from .job import Job, run_together
from .montecarlo import collect
from .store import Store
from .summary import to_dataset


class Bundle:
    """Jobs that an executor runs as one. Their values lie one after the other, as (row, trial)."""

    def __init__(self, runs: list[Mapping[str, Any]], trials: int = 1) -> None:
        maker = CellMaker()
        self.jobs = [Job(**arguments, trials=trials, maker=maker) for arguments in runs]
        if len({(job.seed, job.known_cfo, id(job.channels)) for job in self.jobs}) > 1:
            raise ValueError("The runs of a bundle need the same seed, known_cfo and channels.")
        self.cells = [cell for job in self.jobs for cell in job.cells]

    def slimmed(self, first: int, stop: int) -> "Bundle":
        """Return what to send to a worker."""
        return self

    def run(self, first: int, stop: int) -> Array:
        """Return the values of trials `first` to `stop` − 1."""
        return self.joined(run_together(self.jobs, first, stop))

    def joined(self, parts: list[Array]) -> Array:
        """Put the jobs' values together, as far as all of them have come."""
        done = min(part.shape[-1] for part in parts)
        return np.vstack([x[..., :done].reshape(math.prod(x.shape[:-1]), done) for x in parts])

    def split(self, values: Array) -> list[Array]:
        """Undo `joined`."""
        parts = np.split(values, np.cumsum([math.prod(job.shape) for job in self.jobs]))
        return [part.reshape(*job.shape, -1) for job, part in zip(self.jobs, parts, strict=False)]


def simulate_together(runs: Mapping[Path, Mapping[str, Any]], trials: int) -> list[xr.Dataset]:
    """Return what `simulate` would for each checkpoint and its arguments, on all cores."""
    bundle = Bundle(list(runs.values()), checks.whole("trials", trials))
    files = [Store(path, job) for path, job in zip(runs, bundle.jobs, strict=True)]
    with ExitStack() as locks:
        for file in files:
            locks.enter_context(file.locked())
        held = [file.load() for file in files]

        def save(values: Array) -> None:
            for file, old, new in zip(files, held, bundle.split(values), strict=True):
                if new.shape[-1] > old.shape[-1]:
                    file.save(new)

        stored = bundle.joined(held)[:, :trials]
        source = executors.run(bundle, range(stored.shape[1], trials), 5, executors.cores(), None)
        values = bundle.split(collect(source, stored, trials, lambda _: None, save, True))
    for job, part in zip(bundle.jobs, values, strict=True):
        warn_of_undefined(job, part)
    return [to_dataset(job, part) for job, part in zip(bundle.jobs, values, strict=True)]
