"""A checked request to simulate, which any process can run for any range of trials."""

import copy
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..files.channels import Channels
from ..scenario import FIELDS, STAGES, Scenario, stage_keys
from ..schemes import Scheme, get_scheme
from ..training.frame import Frame
from .cell import Cell, assumed_tap_powers
from .metrics import DEFAULT_METRICS, METRICS, RATE_METRICS, data_share, measure
from .sweep import as_list, refuse_repeats, split_sweep, sweep_points
from .trial import Trial

SINGLE_PRECISION_LIMIT = 1e6
"""Received power over noise up to which rounding in single precision stays far below the noise."""

_SET_BY_CHANNELS = ("users", "antennas", "elements", "taps")
_KEPT_WITH_CHANNELS = ("direct_db", "bandwidth_hz")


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
        self.shape = (len(self.metrics), len(self.schemes), *map(len, self.axes.values()))
        self.cells = self._cells()
        for cell in self.cells if "net_rate" in extra else ():
            data_share(cell)  # it refuses a period that is too short

    def _adopt(self, channels: Channels) -> None:
        """Take the sizes from the channels, and refuse settings that they would override."""
        for name, field in FIELDS.items():
            if STAGES[field.metadata["stage"]] != "channel" or name in _KEPT_WITH_CHANNELS:
                continue
            changed = name not in _SET_BY_CHANNELS and self.base[name] != field.default
            if changed or name in self.axes:
                raise ValueError(f"{name} cannot be set or swept together with channels.")
        if any(self.axes.get("speed_mps", [self.base["speed_mps"]])):
            raise ValueError("speed_mps must be 0 together with channels, which hold no motion.")
        if "scattered" in self.axes.get("snr_reference", [self.base["snr_reference"]]):
            raise ValueError("snr_reference must be 'path' or 'total' together with channels.")
        self.base |= {name: getattr(channels, name) for name in _SET_BY_CHANNELS}

    def _cells(self) -> list[Cell]:
        numbers: dict[tuple[Any, ...], int] = {}
        shared: dict[str, Frame] = {}

        def cell(scheme: Scheme, point: Scenario) -> Cell:
            powers = assumed_tap_powers(point, self.channels)
            single = powers.sum() <= SINGLE_PRECISION_LIMIT * point.noise_power
            dtype, fields = np.complex64 if single else np.complex128, stage_keys(point)
            keys = {s: numbers.setdefault((single, *fields[s]), len(numbers)) for s in STAGES}
            frames = tuple(shared.setdefault(frame.key, frame) for frame in scheme.frames(point))
            earlier = None
            if scheme.earlier:  # one such frame serves every length of the short one
                earlier = cell(
                    scheme.earlier, point.replace(refresh_blocks=Scenario.refresh_blocks)
                )
            return Cell(point, scheme, frames, keys, dtype, powers, earlier)

        return [cell(*pair) for pair in itertools.product(self.schemes, self.points)]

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
        from threadpoolctl import threadpool_limits

        def sharing(index: int) -> tuple[int, ...]:
            channel, *later = self.cells[index].keys.values()
            return channel, index // len(self.points), *later

        # Once it has freed a block this large, glibc reuses its pages for smaller arrays. Fresh
        # pages for each array would cost a fifth of the run time.
        np.empty(31 << 20, np.uint8)
        order = sorted(range(len(self.cells)), key=sharing)
        out = np.empty((len(self.metrics), len(self.cells), stop - first))
        # The matrices are too small to gain from threads, and undefined values are counted later.
        with threadpool_limits(1), np.errstate(divide="ignore", invalid="ignore"):
            for index in range(first, stop):
                trial = Trial(self.seed, index, self.known_cfo, self.channels)
                for c in order:
                    cell = self.cells[c]
                    out[:, c, index - first] = [measure(m, trial, cell) for m in self.metrics]
        out[~np.isfinite(out)] = np.nan
        return out.reshape(*self.shape, -1)
