"""What a study is: a call of `simulate` whose result the book stores."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

import ris_lib as ris
from ris_lib.measured.channels import as_channels

from .variants import guarded


@dataclass(frozen=True, kw_only=True)
class Study:
    """The arguments of `simulate`. `fields` change the paper's scenario.

    A study with `cases` is a table. Each of its rows is the same call with some other fields,
    with `known_cfo`, or with `schemes` that take the places of their namesakes. With the receiver
    "whole", each scheme that is given by its name pays for a guard.
    """

    schemes: list[str | ris.Scheme]
    trials: int
    fields: dict[str, Any] = field(default_factory=dict)
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    metrics: list[Any] = field(default_factory=list)
    channels: Path | ris.Channels | None = None
    surface: Callable[..., Any] | None = None
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)

    def arguments(self, case: str | None = None) -> dict[str, Any]:
        """Return the keywords of `simulate`, apart from the trial count."""
        fields = self.fields | (self.cases[case] if case else {})
        instead = {scheme.name: scheme for scheme in fields.pop("schemes", [])}
        schemes = [instead.get(ris.get_scheme(x).name, x) for x in self.schemes]
        known_cfo = fields.pop("known_cfo", False)
        if "whole" in self.sweep.get("receiver", [fields.get("receiver")]):
            schemes = [guarded(x) if isinstance(x, str) else x for x in schemes]
        return {
            "scenario": fields,  # as a dict, it is checked only together with the sweep
            "schemes": schemes,
            "sweep": self.sweep,
            "metrics": self.metrics,
            "known_cfo": known_cfo,
            "channels": as_channels(self.channels),
            "surface": self.surface,
        }

    def run(self, trials: int, checkpoint: Path) -> xr.Dataset:
        """Simulate on all cores. Cases become the axis `case`, each with its own `settings`."""
        if not self.cases:
            return ris.simulate(**self.arguments(), trials=trials, workers=-1, store=checkpoint)
        rows = []
        for number, case in enumerate(self.cases):
            store = checkpoint.with_stem(f"{checkpoint.stem}_{number}")
            row = ris.simulate(**self.arguments(case), trials=trials, workers=-1, store=store)
            rows.append(row.assign_coords(case=case, case_settings=row.settings))
        return xr.concat(rows, "case", coords=["case_settings"], compat="equals", join="exact")
