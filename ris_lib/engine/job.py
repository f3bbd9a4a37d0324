"""A checked request to simulate, which any process can run for any range of trials."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks
from ..files.channel_files import as_channels
from ..scenario import FIELDS, Scenario
from ..schemes import get_scheme
from .cell import CellMaker
from .metrics import DEFAULT_METRICS, METRICS, RATE_METRICS, named_metrics
from .sweep import as_list, refuse_repeats, split_sweep, sweep_points, with_channels


class Job:
    """Everything that decides the value of a trial. `work` lists each (cell, metric)."""

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | None,
        schemes: Any,
        sweep: Mapping[str, Any] | None = None,
        metrics: Any = (),
        seed: int = 0,
        known_cfo: bool = False,
        channels: Any = None,
        trials: int = 1,
        maker: CellMaker | None = None,
        surface: Any = None,
    ) -> None:
        if not isinstance(scenario, Scenario | Mapping | None):
            raise ValueError(f"scenario must be a Scenario or a dict of fields, got {scenario!r}.")
        if surface is not None and not callable(surface):
            raise ValueError(f"surface must be a function f(coefficients, rng), got {surface!r}.")
        self.seed = checks.whole("seed", seed, 0, 2**63 - 1)
        self.known_cfo, self.surface = checks.flag("known_cfo", known_cfo), surface
        self.model = channels if callable(channels) else None
        self.channels = None if self.model else as_channels(channels)
        self.schemes = [get_scheme(scheme) for scheme in as_list("schemes", schemes)]
        refuse_repeats("schemes", [scheme.name for scheme in self.schemes])
        self.asked = named_metrics(metrics)
        built_in = {n: n for n in METRICS if n in self.asked or n in DEFAULT_METRICS}
        measured = built_in | self.asked
        self.metrics = list(measured)

        functions = [self.model, surface, *measured.values()]
        functions += [f for scheme in self.schemes for f in scheme.all_functions()]
        self.has_own_code = any(callable(f) and checks.is_own(f) for f in functions)
        fixed, self.axes = split_sweep(sweep, functions)
        _refuse_clashes([*self.axes, *self.metrics])
        self.shape = (len(self.metrics), len(self.schemes), *map(len, self.axes.values()))
        checks.fits_memory(f"A result with trials={trials}", 32 * math.prod(self.shape) * trials)
        given = dataclasses.asdict(scenario) if isinstance(scenario, Scenario) else scenario or {}
        base = {**{name: field.default for name, field in FIELDS.items()}, **given, **fixed}
        if self.channels is not None:
            base = with_channels(base, self.axes, self.channels, channels is self.channels)
        self.points = sweep_points(base, self.axes)
        self.base = {n: getattr(self.points[0], n) for n in FIELDS if n not in self.axes}

        maker = maker or CellMaker(self.model or self.channels, surface, self.known_cfo)
        swept = [
            {name: x for name, x in zip(self.axes, values, strict=True) if name not in FIELDS}
            for values in itertools.product(*self.axes.values())
        ]
        points = list(zip(self.points, swept, strict=True))
        self.cells = [maker.cell(scheme, *point) for scheme in self.schemes for point in points]
        self.work = [(cell, metric) for metric in measured.values() for cell in self.cells]
        self._refuse_the_impossible()

    def _refuse_the_impossible(self) -> None:
        asked = set(self.asked)
        for cell in self.cells:
            s = cell.scenario
            if s.speed_mps and (self.model or self.channels):
                raise ValueError(
                    "speed_mps must be 0 together with channels, which hold no motion."
                )
            if asked & set(RATE_METRICS) and s.noise_power == 0:
                raise ValueError("snr_db must be finite to measure a rate, got inf.")
            if "cir_crb" in asked and s.receiver == "whole":
                raise ValueError(
                    "cir_crb needs receiver='own'. With 'whole', known_cfo=True gives the error "
                    "that is left with the true CFOs."
                )
            if "cfo_crb" in asked and (cell.long or self.surface):
                raise ValueError(
                    "cfo_crb covers neither held phases nor a surface function. Ask for it in a "
                    "run without them."
                )
            if cell.long or asked & {"net_rate", "usable_rate"}:
                _ = cell.data_share

    def settings(self) -> dict[str, Any]:
        """Return what a stored run must share with this one, apart from the code."""
        own = {"channels": self.model, "surface": self.surface}
        return {
            "scenario": self.base,
            "sweep": [[name, values] for name, values in self.axes.items()],
            "schemes": [scheme.name for scheme in self.schemes],
            "metrics": self.metrics,
            "seed": self.seed,
            "known_cfo": self.known_cfo,
            "channels": None if self.channels is None else self.channels.digest,
        } | {role: checks.name_of(f) for role, f in own.items() if f}

    def slimmed(self, first: int, stop: int) -> "Job":
        """Return a copy to send to a worker, with only the realizations that these trials use."""
        if self.channels is None or len(self.channels.g) <= stop - first:
            return self
        slim, trials = copy.copy(self), np.roll(np.arange(first, stop), first)
        g = self.channels.g[trials % len(self.channels.g)]  # trial t is at t mod its length
        slim.channels = dataclasses.replace(self.channels, g=g)
        return slim


def _refuse_clashes(names: list[str]) -> None:
    """Axes and metrics name a result's variables, its files, and MATLAB's variables."""
    taken = "scheme stat trial trials seed user samples user_snr_db metric settings dims results"
    ends = ("_trials", "_undefined", "_dominated", "_errors")
    for name in names:
        is_word = name.isascii() and name.isidentifier() and name[0] != "_" and len(name) <= 50
        if not is_word or name in taken.split() or name.endswith(ends) or names.count(name) > 1:
            raise ValueError(
                f"{name!r} cannot name a metric or a swept parameter. It needs up to 50 letters, "
                "digits and underscores, and must differ from the result's other names."
            )
