"""A checked request to simulate, which any process can run for any range of trials."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..files.channels import Channels
from ..scenario import FIELDS, STAGES, Scenario
from ..schemes import get_scheme
from .cell import Cell, CellMaker
from .executors import one_thread
from .metrics import DEFAULT_METRICS, METRICS, NET_METRICS, RATE_METRICS, data_share, measure
from .sweep import as_list, refuse_repeats, split_sweep, sweep_points
from .trial import Trial

_SET_BY_CHANNELS = ("users", "antennas", "elements", "taps")


class Job:
    """Everything that decides the value of a trial."""

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | None,
        schemes: Any,
        sweep: Mapping[str, Any] | None = None,
        metrics: Any = (),
        seed: int = 0,
        known_cfo: bool = False,
        channels: Channels | None = None,
        trials: int = 1,
        maker: CellMaker | None = None,
    ) -> None:
        if not isinstance(scenario, Scenario | Mapping | None):
            raise ValueError(f"scenario must be a Scenario or a dict of fields, got {scenario!r}.")
        self.seed = checks.whole("seed", seed, 0, 2**63 - 1)
        self.known_cfo, self.channels = checks.flag("known_cfo", known_cfo), channels
        self.schemes = [get_scheme(scheme) for scheme in as_list("schemes", schemes)]
        refuse_repeats("schemes", [scheme.name for scheme in self.schemes])
        named = metrics if checks.is_list(metrics) else [metrics]
        extra = {checks.choice("metric", name, METRICS) for name in named}
        self.metrics = [name for name in METRICS if name in extra or name in DEFAULT_METRICS]
        self.asked = sorted(extra)
        fixed, self.axes = split_sweep(sweep)
        self.shape = (len(self.metrics), len(self.schemes), *map(len, self.axes.values()))
        checks.fits_memory(f"A result with trials={trials}", 32 * math.prod(self.shape) * trials)
        given = dataclasses.asdict(scenario) if isinstance(scenario, Scenario) else scenario or {}
        self.base = {**{name: field.default for name, field in FIELDS.items()}, **given, **fixed}
        if channels is not None:
            self._adopt(channels)
        self.points = sweep_points(self.base, self.axes)
        self.base = {n: getattr(self.points[0], n) for n in FIELDS if n not in self.axes}
        if extra & set(RATE_METRICS) and any(point.noise_power == 0 for point in self.points):
            raise ValueError("snr_db must be finite to measure a rate, got inf.")
        if "cir_crb" in extra and any(point.receiver == "whole" for point in self.points):
            raise ValueError(
                "cir_crb needs receiver='own'. With 'whole', known_cfo=True gives the error that "
                "is left with the true CFOs."
            )
        maker, pairs = maker or CellMaker(), itertools.product(self.schemes, self.points)
        self.cells = [maker.cell(scheme, point, channels) for scheme, point in pairs]
        by_name = {scheme.name: scheme for scheme in self.schemes}  # results are shared by name
        for long in (cell.long.scheme for cell in self.cells if cell.long):
            if by_name.setdefault(long.name, long) != long:
                raise ValueError(f"Two different schemes are named {long.name!r}. Rename one.")
        if "cfo_crb" in extra and any(cell.long for cell in self.cells):
            raise ValueError(
                "cfo_crb does not cover held phases. Ask for it in a run without them."
            )
        for cell in self.cells:
            if cell.long or extra & set(NET_METRICS):
                data_share(cell)  # it refuses a period that is too short

    def _adopt(self, channels: Channels) -> None:
        """Take the sizes from the channels, and refuse settings that they would override."""

        def values(name: str) -> list[Any]:
            return self.axes.get(name, [self.base[name]])

        budgeted = any(x is not None for x in values("transmit_dbm"))
        kept = ["direct_db", "bandwidth_hz", "transmit_dbm"]
        if not budgeted:  # in a budget, the file's gains include the antennas'
            kept += ["transmit_gain", "receive_gain"]
        if "shared" in values("clock"):
            kept += ["carrier_hz"]
        for name, field in FIELDS.items():
            if STAGES[field.metadata["stage"]] != "channel" or name in kept:
                continue
            changed = name not in _SET_BY_CHANNELS and self.base[name] != field.default
            if changed or name in self.axes:
                raise ValueError(f"{name} cannot be set or swept together with channels.")
        if any(values("speed_mps")):
            raise ValueError("speed_mps must be 0 together with channels, which hold no motion.")
        if "scattered" in values("snr_reference"):
            raise ValueError("snr_reference must be 'path' or 'total' together with channels.")
        self.base |= {name: getattr(channels, name) for name in _SET_BY_CHANNELS}
        if budgeted:
            self.base["path_gain_db"] = tuple(channels.gain_db.round(6).tolist())

    def settings(self) -> dict[str, Any]:
        """Return what a stored run must share with this one, apart from the code."""
        return {
            "scenario": self.base,
            "sweep": [[name, values] for name, values in self.axes.items()],
            "schemes": [scheme.name for scheme in self.schemes],
            "metrics": self.metrics,
            "seed": self.seed,
            "known_cfo": self.known_cfo,
            "channels": None if self.channels is None else self.channels.digest,
        }

    def slimmed(self, first: int, stop: int) -> "Job":
        """Return a copy to send to a worker, with only the realizations that these trials use."""
        if self.channels is None or len(self.channels.g) <= stop - first:
            return self
        slim, trials = copy.copy(self), np.roll(np.arange(first, stop), first)
        g = self.channels.g[trials % len(self.channels.g)]  # trial t is at t mod its length
        slim.channels = dataclasses.replace(self.channels, g=g)
        return slim

    def run(self, first: int, stop: int) -> Array:
        """Return the values of trials `first` to `stop` − 1, as (metric, scheme, *sweep, trial)."""
        return run_together([self], first, stop)[0]


def run_together(jobs: Sequence[Job], first: int, stop: int) -> list[Array]:
    """Return each job's `run`. Jobs with one `CellMaker` share their draws, estimates and searches.

    They must have the same seed, `known_cfo` and channels.
    """
    outs = [np.empty((len(job.cells), len(job.metrics), stop - first)) for job in jobs]
    work = [
        (cell, job.metrics, row)
        for job, out in zip(jobs, outs, strict=True)
        for cell, row in zip(job.cells, out, strict=True)
    ]
    work.sort(key=lambda item: _sharing(item[0]))
    # Once it has freed a block this large, glibc reuses its pages for smaller arrays. Fresh
    # pages for each array would cost a fifth of the run time.
    np.empty(31 << 20, np.uint8)
    # The matrices are too small to gain from threads, and undefined values are counted later.
    with one_thread(), np.errstate(divide="ignore", invalid="ignore"):
        for index in range(first, stop):
            trial = Trial(jobs[0].seed, index, jobs[0].known_cfo, jobs[0].channels)
            for cell, metrics, row in work:
                row[:, index - first] = [measure(name, trial, cell) for name in metrics]
    return [
        np.where(np.isfinite(out), out, np.nan).swapaxes(0, 1).reshape(*job.shape, -1)
        for job, out in zip(jobs, outs, strict=True)
    ]


def _sharing(cell: Cell) -> tuple[Any, ...]:
    """Sort by this, and the cells that share a step follow each other."""
    first = cell.long or cell
    channel, *later = first.keys.values()
    largest_first = -cell.scenario.antennas, -cell.scenario.elements  # the rest reuse its memory
    return *largest_first, channel, first.scheme.name, *later
