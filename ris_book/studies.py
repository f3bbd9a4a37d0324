"""Every stored study, with all its settings. `make results` runs them, and `load` reads one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

import xarray as xr

import ris_lib as ris
from ris_lib.engine.results import read_result
from ris_lib.measured.channels import as_channels
from ris_lib.scenario import FIELDS

from . import choices, site, variants
from .site import held_after
from .variants import guarded, travelling_rate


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

    def values(self, name: str) -> list[Any]:
        """Return the values that a field takes, whether it is swept or not."""
        return self.sweep.get(name, [self.fields.get(name, FIELDS[name].default)])

    def with_values(self, name: str, values: list[Any]) -> Self:
        """Return the study with other values of a field, or with another one if it is not swept."""
        if name in self.sweep:
            return replace(self, sweep=self.sweep | {name: values})
        return replace(self, fields=self.fields | {name: values[0]})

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


# The studies


_PACKAGE = Path(__file__).parent
_INSTALLED = _PACKAGE / "stored_results"  # a wheel holds a copy of book/results
RESULTS = _INSTALLED if _INSTALLED.is_dir() else _PACKAGE.parent / "book" / "results"
CANYON = _PACKAGE / "data" / "raytraced_canyon.npz"
CANYON_1024 = _PACKAGE / "data" / "raytraced_canyon_1024.npz"

SIZES = ("users", "antennas", "elements", "taps")
"""The fields that set the size of a system."""

PAPER_TRIALS = 5000

# With `pgm_tolerance=1e-5`, a search leaves out its last hundreds of iterations. They change a rate
# by hundredths of a percent (chapter 6).

# fmt: off
FIGURES = {
    "fig02_variance": Study(
        schemes=["ofdma_uncorrected"],
        sweep={"antennas": [20, 100], "elements": [16, 64],
               "cfo_variance": [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3]},
        trials=PAPER_TRIALS,
    ),
    "fig07_08_snr": Study(
        schemes=["printed", "tdma", "ofdma", "ofdma_feedback"],
        sweep={"antennas": [20, 100], "elements": [16, 64], "snr_db": [0, 5, 10, 15, 20, 25, 30]},
        trials=PAPER_TRIALS,
    ),
    "fig09_optimizers": Study(
        schemes=["printed"],
        fields={"pgm_tolerance": 1e-5},
        sweep={"optimizer": ["pgm", "elementwise", "ones"], "bs_y_m": [200, 0],
               "antennas": [20, 100], "elements": [4, 8, 16, 32, 64]},
        metrics=["rate", "rate_perfect"],
        trials=500,  # a rate varies little from trial to trial, and each needs a search
    ),
    "fig10_schemes": Study(
        schemes=["printed", "tdma", "ofdma", "ofdma_feedback"],
        fields={"pgm_tolerance": 1e-5},
        sweep={"bs_y_m": [200, 0], "antennas": [20, 100], "elements": [4, 8, 16, 32, 64]},
        metrics=["rate", "rate_perfect"],
        trials=500,
    ),
    "fig11_ber": Study(
        schemes=["printed", "tdma", "ofdma", "ofdma_feedback"],
        fields={"pgm_tolerance": 1e-5},
        sweep={"ebn0_db": [-46, -42, -38, -36, -34, -32, -30, -28]},
        metrics=["ber", "ber_perfect", "array_gain"],
        trials=PAPER_TRIALS,
    ),
    "fig12_kappa": Study(
        schemes=["printed"],
        fields={"antennas": 100},
        sweep={"kappa_db": [-10, -7, -4, 0, 4, 9, 14, 17, 20]},
        trials=PAPER_TRIALS,
    ),
}
"""What `make paper` runs."""

STUDIES = FIGURES | {
    # Chapter 4.
    "averaging_slots": Study(
        schemes=["printed", variants.AVERAGED],
        sweep={"snr_db": [0, 10, 20, 30]},
        trials=200,
    ),

    # The verdicts.
    "search_exhaustive": Study(
        schemes=["printed"],
        fields={"bs_y_m": 0, "pgm_tolerance": 1e-5, "elements": 2},
        sweep={"optimizer": ["pgm", "exhaustive"]},
        metrics=["rate_perfect"],
        trials=200,
    ),

    # The appendix.
    "other_forms": Study(
        schemes=["printed", "printed_slots", "circular", "rotated", "tdma"],
        sweep={"snr_db": [0, 10, 20, 30]},
        trials=1000,  # for the tail of the distribution
    ),
    "choices": Study(
        schemes=["printed", "tdma", "ofdma"],
        fields={"pgm_tolerance": 1e-5},
        sweep={"antennas": [20, 100], "elements": [16, 64]},
        metrics=[choices.cfo_error, choices.channel_error, choices.rate_kept, choices.wrong_bits],
        cases=choices.CHOICES,
        trials=200,
    ),
    "choices_over_snr": Study(
        schemes=["printed", choices.PLAIN_INVERSE],
        sweep={"antennas": [20, 100], "snr_db": [10, 20, 30]},
        metrics=[choices.cfo_error, choices.channel_error],
        cases=choices.CHOICES,
        trials=50,
    ),
    "choices_cfo_ignored": Study(
        schemes=["ofdma_uncorrected"],
        fields={"cfo_variance": 1e-4, "pgm_tolerance": 1e-5},
        sweep={"antennas": [20, 100]},
        metrics=[choices.channel_error, choices.rate_kept, choices.wrong_bits],
        cases=choices.CHOICES,
        trials=100,
    ),

    # Chapter 9: joint least squares, and repeats.
    "frames_and_receivers": Study(
        schemes=["printed", "tdma", "ofdma", "ofdma_uncorrected", "anchored"],
        sweep={"receiver": ["own", "whole"]},
        trials=300,
    ),
    "receivers_and_bounds": Study(
        schemes=["printed", "tdma", "ofdma_uncorrected"],
        sweep={"receiver": ["own", "whole"], "snr_db": [0, 10, 20, 30]},
        metrics=["cfo_crb"],
        trials=200,
    ),
    "anchored_snr": Study(
        schemes=["tdma", "anchored"],
        sweep={"snr_db": [-30, -20, -10, 0, 10, 20, 30]},
        metrics=["cfo_crb", "cir_crb"],
        trials=200,
    ),
    "where_they_fail": Study(
        schemes=["printed", "anchored"],
        sweep={"receiver": ["own", "whole"]},
        cases={
            "The paper's system": {},
            "An SNR of −20 dB": {"snr_db": -20},
            "Two elements": {"elements": 2},
            "Told 100 times the noise": {"noise_mismatch_db": 20},
            "Phase noise": {"linewidth": 1e-3},
            "Drift": {"cfo_drift": 1e-4},
        },
        trials=100,
    ),

    # Chapter 11: realistic channels.
    "delay_profiles": Study(
        schemes=["printed", "tdma", "ofdma", "ofdma_feedback", "ofdma_uncorrected", "anchored"],
        fields={"optimizer": "best"},
        sweep={"profile": ["paper", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E"]},
        metrics=["reflected_nmse", "rate", "rate_perfect"],
        trials=200,
    ),
    "correlation_and_direct_path": Study(
        schemes=["printed", "tdma", "ofdma", "ofdma_feedback", "ofdma_uncorrected", "anchored"],
        fields={"optimizer": "best"},
        sweep={"ris_correlation": [0, 0.9], "direct_db": [-math.inf, 30]},
        metrics=["reflected_nmse", "rate", "rate_perfect"],
        trials=200,
    ),
    "street_canyon": Study(
        schemes=["printed", "tdma", "ofdma", "ofdma_feedback", "ofdma_uncorrected", "anchored"],
        channels=CANYON,
        fields={"optimizer": "best"},
        sweep={"direct_db": [0, -20, -math.inf]},
        metrics=["reflected_nmse", "rate", "rate_perfect"],
        trials=200,
    ),
    "shared_clock": Study(
        schemes=["printed", "anchored"],
        sweep={"elements": [64, 256], "clock": ["ideal", "shared"], "receiver": ["own", "whole"]},
        trials=30,
    ),

    # Chapter 12: less training.
    "full_frames": Study(
        schemes=["printed", "tdma", "anchored", "rank_one", "on_off"],
        fields={"profile": "two_hop"},
        metrics=["reflected_nmse"],
        trials=200,
    ),
    "grouped": Study(
        schemes=["grouped"],
        fields={"profile": "two_hop"},
        sweep={"group_size": [2, 4, 8, 16]},
        metrics=["reflected_nmse"],
        trials=200,
    ),
    "refresh": Study(
        schemes=["refresh"],
        fields={"profile": "two_hop"},
        sweep={"refresh_blocks": [6, 8, 12, 18, 34]},
        metrics=["reflected_nmse"],
        trials=200,
    ),
    "refresh_sight": Study(
        schemes=["rank_one", "refresh"],
        fields={"profile": "two_hop"},
        sweep={"kappa_db": [-10, 4, 15, 25]},
        metrics=["reflected_nmse"],
        trials=200,
    ),
    "angular_canyon": Study(
        schemes=["angular"],
        channels=CANYON_1024,
        fields={"transmit_dbm": 23, "pgm_tolerance": 1e-5},
        sweep={"angular_blocks": [26, 51, 102]},
        metrics=["reflected_nmse", "rate", "rate_perfect", "power_share"],
        trials=30,
    ),
    "angular_rivals": Study(
        schemes=["grouped", "no_ris", "printed", "anchored"],
        channels=CANYON_1024,
        fields={"transmit_dbm": 23, "pgm_tolerance": 1e-5, "group_size": 22},
        metrics=["reflected_nmse", "rate", "rate_perfect", "power_share"],
        trials=30,
    ),
    "angular_scattering": Study(
        schemes=["angular"],
        fields={"profile": "rays", "antennas": 16, "elements": 1024, "taps": 16, "snr_db": -5},
        sweep={"rays": [1, 2, 4, 8, 16]},
        metrics=["reflected_nmse"],
        trials=40,
    ),

    # Chapter 13: tracking, and moving users.
    "tracking_ber": Study(
        schemes=["printed", "tdma", "anchored"],
        fields={"residual_cfo": True, "pgm_tolerance": 1e-5},
        sweep={"tracking": [False, True], "ebn0_db": [-46, -42, -38, -36, -34, -32, -30]},
        metrics=["ber", "ber_perfect"],
        trials=200,
    ),
    "one_timescale": Study(
        schemes=["printed", "tdma", "refresh"],
        fields={"profile": "two_hop", "bs_y_m": 0, "heading_deg": 90, "residual_cfo": True,
                "tracking": True, "pgm_tolerance": 1e-5},
        sweep={"speed_mps": [0.5, 1.5, 5, 15, 50],
               "data_blocks": [16, 50, 150, 500, 1500, 5000, 20000]},
        metrics=["usable_rate"],
        trials=100,
    ),
    "two_timescales": Study(
        schemes=["held"],
        fields={"profile": "two_hop", "bs_y_m": 0, "heading_deg": 90, "residual_cfo": True,
                "tracking": True, "pgm_tolerance": 1e-5},
        sweep={"speed_mps": [0.5, 1.5, 5, 15, 50], "refresh_period_s": [0.1, 1, 10],
               "data_blocks": [8, 16, 30, 60, 150, 400]},
        metrics=["usable_rate"],
        trials=100,
    ),
    "short_frames_only": Study(
        schemes=[variants.FIXED_BRIEFLY, variants.NO_RIS_BRIEFLY],
        fields={"profile": "two_hop", "heading_deg": 90, "residual_cfo": True, "tracking": True},
        sweep={"speed_mps": [0.5, 1.5, 5, 15, 50], "data_blocks": [8, 16, 30, 60, 150, 400]},
        metrics=["usable_rate"],
        trials=100,
    ),
    "decoders": Study(
        schemes=["printed", "tdma", "ofdma"],
        fields={"heading_deg": 90, "residual_cfo": True, "tracking": True, "pgm_tolerance": 1e-5},
        sweep={"data_blocks": [50, 150, 500, 1500, 5000, 20000]},
        metrics=["usable_rate", {"travelling_rate": partial(travelling_rate, rounds=1)}],
        cases={
            "The paper's system, 30 m/s": {"speed_mps": 30},
            "Two hops, 5 m/s": {"speed_mps": 5, "profile": "two_hop", "bs_y_m": 0},
            "The same, κ = −10 dB":
                {"speed_mps": 5, "profile": "two_hop", "bs_y_m": 0, "kappa_db": -10},
        },
        trials=100,
    ),

    # Chapter 14: a realistic system.
    "five_steps": Study(
        schemes=[site.RANDOM, held_after("printed"), held_after("tdma"), held_after("ofdma")],
        fields=site.SHORT_FRAMES,
        surface=site.lossy,
        metrics=["usable_rate", "combining_rate_perfect"],
        cases={step: site.after(step) for step in site.STEPS},
        trials=100,
    ),
    "five_steps_alone": Study(
        schemes=["printed", "tdma", "ofdma"],
        fields={"data_blocks": 15_000},  # so the frame again comes about every 0.1 s
        surface=site.lossy,
        metrics=["usable_rate", travelling_rate],
        cases={step: site.after(step) for step in site.STEPS},
        trials=100,
    ),
    "why_patterns_matter": Study(
        schemes=[held_after("printed", "DFT"), held_after(site.SHUFFLED),
                 held_after(site.HADAMARD), held_after(site.SQUARE_WAVES)],
        fields=site.after("One-bit data") | site.SHORT_FRAMES,
        surface=site.lossy,
        metrics=["usable_rate", site.long_cfo_mse],
        cases={"CFOs estimated": {}, "CFOs known": {"known_cfo": True}},
        trials=100,
    ),
    "least_repair": Study(
        schemes=[held_after("printed"), held_after(site.repeated("printed")),
                 held_after(site.repeated("tdma")), held_after("angular")],
        fields=site.after("One-bit training") | site.SHORT_FRAMES,
        surface=site.lossy,
        metrics=["usable_rate"],
        trials=100,
    ),
    "site_choices": Study(
        schemes=[site.RANDOM, held_after("printed"), held_after(site.repeated("printed"))],
        fields=site.after("One-bit data") | site.SHORT_FRAMES,
        surface=site.lossy,
        sweep={"patterns": ["dft", "hadamard"]},
        metrics=["usable_rate", "combining_rate_perfect"],
        cases={
            "As above": {},
            "13 dBm": {"transmit_dbm": 13},
            "Phase noise": {"linewidth": 1e-3},
            "One user at the mirror angle": {"user_x_m": (21, 30, 21), "user_y_m": (-21, 0, 21)},
            "All at the mirror angle":
                {"user_x_m": (21.2, 21.2, 21.2), "user_y_m": (-20.2, -21.2, -22.2)},
            "Crystals of 0.1 ppm": {"cfo_variance": 1e-6},
            "The same, no CFO estimated":
                {"cfo_variance": 1e-6, "schemes": [held_after(site.IGNORING)]},
            "No wall": {"direct_db": 0},
            "Rich scattering": {"kappa_db": -10, "rays": 16},
        },
        trials=100,
    ),
}
# fmt: on


# Their stored results


@dataclass(frozen=True)
class Run:
    """A study's result, and whether it was computed afresh for the reader's parameters."""

    data: xr.Dataset
    fresh: bool = False

    def __str__(self) -> str:
        return f"{self.data.trials} trials a point, {'computed afresh' if self.fresh else 'stored'}"


def load(name: str) -> xr.Dataset:
    """Return a study's stored result."""
    if not (path := RESULTS / f"{name}.nc").exists():
        raise FileNotFoundError(
            f"The stored result {name!r} is missing from {RESULTS}. In a clone, restore it with "
            f"`git checkout book/results`, or compute it with `make results ONLY={name}`. "
            "Otherwise install the package again: pip install '.[notebooks]'"
        )
    return _read(path, path.stat().st_mtime_ns).copy(deep=True)


@cache
def _read(path: Path, changed: int) -> xr.Dataset:
    """Read a file once, unless it has `changed`."""
    return read_result(path).assign_attrs(study=path.stem)
