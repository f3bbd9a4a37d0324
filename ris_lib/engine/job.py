"""A checked request to simulate, which any process can run for any range of trials."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any

from .. import checks
from ..files.channel_files import as_channels
from ..scenario import FIELDS, Scenario
from ..schemes import get_scheme
from .cell import CellMaker
from .metrics import DEFAULT_METRICS, METRICS, named_metrics
from .requests import check_cell, check_metric
from .sweep import as_list, refuse_repeats, split_sweep, sweep_points, with_channels
from .work import Row, Work


class Job(Work):
    """Everything that decides the value of a trial. The arguments are those of `simulate`.

    Jobs that are given one `maker` share their steps. `trials` only serves a check of the memory.
    """

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | None,
        schemes: Any,
        sweep: Mapping[str, Any] | None = None,
        *,
        metrics: Any = (),
        seed: int = 0,
        known_cfo: bool = False,
        channels: Any = None,
        surface: Any = None,
        frontend: Any = None,
        trials: int = 1,
        maker: CellMaker | None = None,
    ) -> None:
        if not isinstance(scenario, Scenario | Mapping | None):
            raise ValueError(f"scenario must be a Scenario or a dict of fields, got {scenario!r}.")
        self.seed = checks.whole("seed", seed, 0, 2**63 - 1)
        self.known_cfo = checks.flag("known_cfo", known_cfo)
        self.surface = _optional_function("surface", surface, "coefficients")
        self.frontend = _optional_function("frontend", frontend, "samples")
        self.model = channels if callable(channels) else None
        self.channels = None if self.model else as_channels(channels)

        self.schemes = [get_scheme(scheme) for scheme in as_list("schemes", schemes)]
        refuse_repeats("schemes", [scheme.name for scheme in self.schemes])
        self.asked = named_metrics(metrics)
        built_in = {name: name for name in METRICS if name in (*self.asked, *DEFAULT_METRICS)}
        measured = built_in | self.asked
        self.metrics = list(measured)

        fixed, self.axes = split_sweep(sweep, self.functions().values())
        _refuse_clashes([*self.axes, *self.metrics])
        self.shape = (len(self.metrics), len(self.schemes), *map(len, self.axes.values()))
        checks.fits_memory(f"A result with trials={trials}", 32 * math.prod(self.shape) * trials)

        given = dataclasses.asdict(scenario) if isinstance(scenario, Scenario) else scenario or {}
        base = {**{name: field.default for name, field in FIELDS.items()}, **given, **fixed}
        if self.channels is not None:
            was_loaded = channels is self.channels
            base = with_channels(base, self.axes, self.channels, was_loaded)
        self.points = sweep_points(base, self.axes)
        self.base = {n: getattr(self.points[0], n) for n in FIELDS if n not in self.axes}

        self._make_cells(maker or self._new_maker())
        self.rows = [
            Row(cell, metric, f"{name} of {label}")
            for name, metric in measured.items()
            for cell, label in zip(self.cells, self.labels, strict=True)
        ]

    def _new_maker(self) -> CellMaker:
        return CellMaker(
            channels=self.channels,
            draw_channel=self.model,
            surface=self.surface,
            frontend=self.frontend,
            known_cfo=self.known_cfo,
        )

    def _make_cells(self, maker: CellMaker) -> None:
        """Make and check a cell for each scheme and point, with a label for messages."""
        self.cells, self.labels = [], []
        for scheme in self.schemes:
            for s, values in zip(self.points, itertools.product(*self.axes.values()), strict=True):
                swept = dict(zip(self.axes, values, strict=True))
                parameters = {name: x for name, x in swept.items() if name not in FIELDS}
                self.cells.append(maker.cell(scheme, s, parameters))
                place = "".join(f", {name}={x!r}" for name, x in swept.items())
                self.labels.append(f"the scheme {scheme.name!r}{place}")
        for cell in self.cells:
            check_cell(cell, has_channels=bool(self.model or self.channels))
            for name in filter(METRICS.__contains__, self.asked):
                check_metric(name, cell)

    def functions(self) -> dict[str, Any]:
        """Return every function of the run, by the role that it has there."""
        found = {"channels": self.model, "surface": self.surface, "frontend": self.frontend}
        found |= {f"the metric {name!r}": f for name, f in self.asked.items()}
        for scheme in self.schemes:
            found |= {f"{role} of {scheme.name!r}": f for role, f in scheme.all_functions().items()}
        return {role: f for role, f in found.items() if callable(f)}

    def own_functions(self) -> dict[str, Any]:
        """Return those that are not the library's."""
        return {role: f for role, f in self.functions().items() if checks.is_own(f)}

    def settings(self) -> dict[str, Any]:
        """Return what a stored run must share with this one, apart from the code."""
        own = {"channels": self.model, "surface": self.surface, "frontend": self.frontend}
        return {
            "scenario": self.base,
            "sweep": [[name, values] for name, values in self.axes.items()],
            "schemes": [scheme.name for scheme in self.schemes],
            "metrics": self.metrics,
            "seed": self.seed,
            "known_cfo": self.known_cfo,
            "channels": None if self.channels is None else self.channels.digest,
        } | {role: checks.name_of(f) for role, f in own.items() if f}


def _optional_function(name: str, function: Any, first_argument: str) -> Any:
    if function is not None and not callable(function):
        raise ValueError(f"{name} must be a function f({first_argument}, rng), got {function!r}.")
    return function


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
