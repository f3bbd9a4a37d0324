"""The paper's studies on the same trials, so that none repeats another's draws or searches."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ris_lib import checks
from ris_lib.arrays import Array
from ris_lib.engine import executors
from ris_lib.engine.cautions import warn_of_undefined
from ris_lib.engine.cell import CellMaker
from ris_lib.engine.job import Job
from ris_lib.engine.montecarlo import collect
from ris_lib.engine.store import Store
from ris_lib.engine.summary import to_dataset
from ris_lib.engine.work import Work


def bundled(runs: Iterable[Mapping[str, Any]]) -> tuple[list[Job], Work]:
    """Return each run's job, and the work of all of them together, as (row, trial)."""
    maker = CellMaker()
    jobs = [Job(**arguments, maker=maker) for arguments in runs]
    for job in jobs:
        if job.seed or job.known_cfo or job.channels or job.model or job.surface or job.frontend:
            raise ValueError("Only runs with the default seed, CFOs and hardware can be joined.")
    rows = [row for job in jobs for row in job.rows]
    return jobs, Work(rows=rows, shape=(len(rows),), seed=0, channels=None)


def simulate_together(runs: Mapping[Path, Mapping[str, Any]], trials: int) -> list[xr.Dataset]:
    """Return what `simulate` would for each checkpoint and its arguments, on all cores."""
    trials, (jobs, joined) = checks.whole("trials", trials), bundled(runs.values())
    files = [Store(path, job) for path, job in zip(runs, jobs, strict=True)]

    def split(values: Array) -> list[Array]:
        parts = np.split(values, np.cumsum([len(job.rows) for job in jobs]))
        return [part.reshape(*job.shape, -1) for job, part in zip(jobs, parts, strict=False)]

    def save(values: Array) -> None:
        for file, old, new in zip(files, held, split(values), strict=True):
            if new.shape[-1] > old.shape[-1]:
                file.save(new)

    with ExitStack() as locks:
        for file in files:
            locks.enter_context(file.locked())
        held = [file.load() for file in files]
        done = min(trials, *(x.shape[-1] for x in held))
        stored = np.concatenate([x[..., :done] for x in held], None).reshape(*joined.shape, done)
        source = executors.run(joined, range(done, trials), None, executors.cores(), None)
        values = split(collect(source, stored, trials, lambda _: None, save, True))
    for job, part in zip(jobs, values, strict=True):
        warn_of_undefined(job, part)
    return [to_dataset(job, part) for job, part in zip(jobs, values, strict=True)]
