"""The full-scale runs behind the book's figures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import ris_lib as ris
from ris_lib.engine.metrics import DEFAULT_METRICS
from ris_lib.files.channel_files import as_channels
from ris_lib.scenario import FIELDS, STAGES

from . import realities, system
from .rivals import BEAM_SWEEP, BEST_RANDOM
from .travelling import travelling_rate
from .variants import (
    AVERAGED,
    AVERAGED_PLAINLY,
    DIVIDED_BY_L,
    FIXED_BRIEFLY,
    JOINT_OFDMA,
    NO_RIS_BRIEFLY,
    OTHER_BASELINES,
    OTHER_ROOTS,
    PLAIN_INVERSE,
    TDMA_REPEATS,
    VARIANTS,
    guarded,
)

_PACKAGE = Path(__file__).parents[1]
_INSTALLED = _PACKAGE / "stored_results"  # a wheel holds a copy of book/results
RESULTS = _INSTALLED if _INSTALLED.is_dir() else _PACKAGE.parent / "book" / "results"
CANYON = _PACKAGE / "data" / "raytraced_canyon.npz"
CANYON_1024 = _PACKAGE / "data" / "raytraced_canyon_1024.npz"


@dataclass(frozen=True)
class Study:
    """The arguments of one `simulate` call. `fields` change the paper's scenario.

    With the receiver "whole", each scheme that is named pays for a guard.
    """

    schemes: tuple[str | ris.Scheme, ...]
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    metrics: tuple[Any, ...] = ()
    fields: dict[str, Any] = field(default_factory=dict)
    trials: int = 5000
    known_cfo: bool = False
    channels: Path | ris.Channels | None = None
    surface: Callable[..., Any] | None = None
    seed: int = 0

    def arguments(self) -> dict[str, Any]:
        """Return the keywords that define the run, apart from the trial count."""
        whole = "whole" in self.sweep.get("receiver", [self.fields.get("receiver")])
        schemes = [guarded(x) if whole and isinstance(x, str) else x for x in self.schemes]
        arguments = {
            "scenario": self.fields,  # as a dict, it is checked only together with the sweep
            "schemes": schemes,
            "sweep": self.sweep,
            "metrics": self.metrics,
            "known_cfo": self.known_cfo,
            "channels": as_channels(self.channels),
        }
        return arguments | {x: getattr(self, x) for x in ("surface", "seed") if getattr(self, x)}

    def locate(
        self, scheme: str, point: dict[str, Any], metric: str = "cir_nmse"
    ) -> dict[str, Any] | None:
        """Return where the sweep holds the paper's scenario, changed by `point`, if it does."""
        is_error = metric in DEFAULT_METRICS  # then nothing after the training matters
        if scheme not in self.schemes or self.known_cfo or self.channels or self.surface:
            return None
        if not is_error and metric not in self.metrics:
            return None
        place = {}
        for name, about in FIELDS.items():
            held = self.sweep.get(name, [self.fields.get(name, about.default)])
            matters = not is_error or about.metadata["stage"] <= STAGES.index("training")
            place[name] = point.get(name, about.default) if matters else held[0]
            if place[name] not in held:
                return None
        return {name: place[name] for name in self.sweep}


SIZES = ("users", "antennas", "elements", "taps")
"""The fields that set the size of a system."""

RIVALS = ("printed", "tdma", "ofdma", "ofdma_feedback")
"""The paper's method, and those that it is compared with."""

_SIZES = {"antennas": [20, 100], "elements": [16, 64]}
_RATE_SIZES = {"bs_y_m": [200, 0], "antennas": [20, 100], "elements": [4, 8, 16, 32, 64]}
_SNR = {"snr_db": [0, 10, 20, 30]}
_VARIANCES = {"cfo_variance": [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3]}
_KAPPAS = {"kappa_db": [-10, -7, -4, 0, 4, 9, 14, 17, 20]}
_EBN0 = {"ebn0_db": [-46, -42, -38, -36, -34, -32, -30, -28]}
_SEARCHES = {"optimizer": ["pgm", "elementwise", "ones"]}
_RATES, _BERS = ("rate", "rate_perfect"), ("ber", "ber_perfect")
_MANY = {"antennas": 100}
# The PGM's last hundreds of iterations change a rate by hundredths of a percent (chapter 6).
SHORT_SEARCH = {"pgm_tolerance": 1e-5}
TRACKED = {"residual_cfo": True, "tracking": True, **SHORT_SEARCH}
OFF_MIRROR = {"bs_y_m": 0, **SHORT_SEARCH}

FIGURES = {
    "fig02_variance": Study(("ofdma_uncorrected",), {**_SIZES, **_VARIANCES}),
    "fig07_08_snr": Study(RIVALS, {**_SIZES, "snr_db": [0, 5, 10, 15, 20, 25, 30]}),
    # A rate varies little from trial to trial, and each needs a search.
    "fig09_optimizers": Study(("printed",), _SEARCHES | _RATE_SIZES, _RATES, SHORT_SEARCH, 500),
    "fig10_schemes": Study(RIVALS, _RATE_SIZES, _RATES, SHORT_SEARCH, 500),
    "fig11_ber": Study(RIVALS, _EBN0, (*_BERS, "array_gain"), SHORT_SEARCH),
    "fig12_kappa": Study(("printed",), _KAPPAS, fields=_MANY),
}
"""What `make paper` runs."""


def figures_by_trials() -> dict[int, dict[str, Study]]:
    """Group those by their trial count. The studies of a group can share their trials."""
    groups: dict[int, dict[str, Study]] = {}
    for name, study in FIGURES.items():
        groups.setdefault(study.trials, {})[name] = study
    return groups


_FORMS = ("printed", "proposed", "rotated")
_JUDGED = (*_FORMS, "tdma", "ofdma", "ofdma_feedback")
_TAPS = {"first_tap": ["geometric", "random"]}
_RANDOM = {"first_tap": "random"}
_WHOLE = {"receiver": "whole"}
_HIGH_SNR = {"snr_db": [10, 20, 30]}
_TWO_EBN0 = {"ebn0_db": [-34, -30]}
_HUGE = {"antennas": 100, "elements": 256}
_SPREAD_ROOTS = tuple(x for x in OTHER_ROOTS if x.name in ("printed, step 4", "proposed, step 4"))

_AUDIT = {
    # Do the claims on rates hold where the phases must really be found?
    "rate_off_mirror": Study(
        (*_FORMS, "tdma", "ofdma"),
        {**_TAPS, "antennas": [20, 100], "elements": [4, 64]},
        _RATES,
        OFF_MIRROR,
        200,
    ),
    "search_off_mirror": Study(
        ("printed",), _TAPS | _SEARCHES, ("rate_perfect",), OFF_MIRROR | _MANY, 200
    ),
    "search_exhaustive": Study(
        ("printed",),
        {**_TAPS, "optimizer": ["pgm", "exhaustive"]},
        ("rate_perfect",),
        OFF_MIRROR | {"elements": 2},
        1000,
    ),
    # Does a claim hold with our receiver, or on a larger surface?
    "whole_sizes": Study(("printed",), _SIZES | _HIGH_SNR, (), _WHOLE, 200),
    "whole_ber": Study(("printed",), _TWO_EBN0, _BERS, _WHOLE | SHORT_SEARCH, 500),
    "large_surface": Study(
        (*_FORMS, "tdma"), {**_TAPS, "antennas": [20, 100]}, (), {"elements": 256}, 1000
    ),
    "large_surface_snr": Study(_FORMS, {**_TAPS, "snr_db": [20, 30]}, (), _HUGE, 200),
    # Does it hold against a better OFDMA, and with all users on all subcarriers?
    "joint_ofdma": Study((JOINT_OFDMA,), _TWO_EBN0, ("ber",), SHORT_SEARCH, 1000),
    "shared_tones": Study(
        ("printed", "tdma", JOINT_OFDMA, "held"),
        {},
        ("net_rate", system.mmse_rate, system.mmse_rate_perfect),
        OFF_MIRROR | {"data_blocks": 100_000, "refresh_period_s": 100},  # the training is free
        200,
    ),
    # Does it hold under another reading of the paper?
    "readings_snr": Study(_JUDGED, _TAPS | _SIZES | _HIGH_SNR, trials=1000),
    "readings_kappa": Study(_FORMS, {**_TAPS, "kappa_db": [-10, -4, 14, 20]}, (), _MANY, 1000),
    "readings_ber": Study(_FORMS[1:], _TWO_EBN0, _BERS, SHORT_SEARCH, 1000),
    "readings_ber_random_tap": Study(
        _JUDGED[:-1], {"ebn0_db": [-21, -17]}, _BERS, _RANDOM | TRACKED, 500
    ),
    # What is each of our smaller choices worth?
    "roots_and_baselines": Study((*_JUDGED, *OTHER_ROOTS, *OTHER_BASELINES), _TAPS, trials=1000),
    "roots_on_large_surface": Study(
        (*_FORMS[:2], *_SPREAD_ROOTS, "tdma", OTHER_BASELINES[0]), {}, (), _HUGE | _RANDOM, 500
    ),
    "averaging_slots": Study(
        ("printed", AVERAGED, PLAIN_INVERSE, AVERAGED_PLAINLY), _SNR, trials=300
    ),
    "snr_of_all_paths": Study(RIVALS, {}, (), {"snr_reference": "total"}, 1000),
    "snr_of_all_paths_sizes": Study(RIVALS[:2], _SIZES, (), {"snr_reference": "total"}, 500),
    "kappa_other_receivers": Study(("printed_slots", DIVIDED_BY_L), _KAPPAS, (), _MANY, 300),
}

_RECEIVERS = {"receiver": ["own", "whole"]}
_STRESSED = ("tdma", "anchored")
_WIDE_SNR = {"snr_db": [-30, -20, -10, 0, 10, 20, 30]}
_ON_EVERY_CHANNEL = (*RIVALS, "ofdma_uncorrected", "anchored")
_REALISTIC = {
    "metrics": ("reflected_nmse", *_RATES),
    "fields": {"optimizer": "best"},
    "trials": 200,
}
_TWO_HOPS = {"profile": "two_hop"}
_REFLECTED = {"metrics": ("reflected_nmse",), "trials": 1000}
_BOTH_FITS = ("rank_one", "refresh")
_USABLE = {"metrics": ("usable_rate",), "trials": 100}
_TRAVELLING = {"heading_deg": 90, **TRACKED}
_STREET = _TRAVELLING | _TWO_HOPS | OFF_MIRROR
AT_SPEED = {"speed_mps": 30, **_TRAVELLING}
_MOVING = {"elements": [16, 64, 128], "speed_mps": [0.5, 1.5, 5, 15, 50]}
_LONG_DATA = {"data_blocks": [16, 50, 150, 500, 1500, 5000, 20000]}
_SHORT_DATA = {"data_blocks": [8, 16, 30, 60, 150, 400]}
_THREE = ("printed", "tdma", "ofdma")
_LONGEST_DATA = {"data_blocks": [1500, 5000, 20000]}
_BOTH_DECODERS = ("usable_rate", {"travelling_rate": partial(travelling_rate, rounds=1)})
_PERIODS = {"refresh_period_s": [0.01, 0.1, 1, 10, 100]}

_BEYOND = {
    # Chapters 8 and 9: bounds, and better estimators.
    "receivers_and_bounds": Study(
        ("printed", "tdma", "ofdma_uncorrected"), _RECEIVERS | _SNR, ("cfo_crb",), trials=200
    ),
    "frames_and_receivers": Study(
        ("printed", "tdma", "ofdma", "ofdma_uncorrected", "anchored"), _RECEIVERS, trials=300
    ),
    "anchored_snr": Study(_STRESSED, _WIDE_SNR),
    "anchored_bounds": Study(("anchored",), _WIDE_SNR, ("cfo_crb", "cir_crb")),
    "anchored_known_cfo": Study(("anchored",), _SNR, known_cfo=True),
    "anchored_parts": Study(("printed", "rotated", *VARIANTS, *_STRESSED)),
    "anchored_users": Study(_STRESSED, {"taps": [15, 16], "users": [2, 3, 4, 5, 6]}),
    "anchored_antennas": Study(_STRESSED, {"antennas": [1, 4]}),
    "anchored_elements": Study(_STRESSED, {"elements": [2, 4, 16]}),
    "anchored_wrong_noise": Study(_STRESSED, {"noise_mismatch_db": [-20, 0, 10, 20]}),
    "anchored_phase_noise": Study(_STRESSED, {"linewidth": [1e-6, 1e-5, 1e-4, 1e-3]}),
    "anchored_drift": Study(_STRESSED, {"cfo_drift": [1e-6, 1e-5, 1e-4]}),
    "residual_cfo": Study(
        ("printed", *_STRESSED, TDMA_REPEATS), _EBN0, _BERS, {"residual_cfo": True} | SHORT_SEARCH
    ),
    # Chapter 11: realistic channels.
    "delay_profiles": Study(
        _ON_EVERY_CHANNEL,
        {"profile": ["paper", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E"]},
        **_REALISTIC,
    ),
    "correlation_and_direct_path": Study(
        _ON_EVERY_CHANNEL, {"ris_correlation": [0, 0.9], "direct_db": [-math.inf, 30]}, **_REALISTIC
    ),
    "street_canyon": Study(
        _ON_EVERY_CHANNEL, {"direct_db": [0, -20, -math.inf]}, channels=CANYON, **_REALISTIC
    ),
    # Chapter 12: less training.
    "full_frames": Study(
        ("printed", *_STRESSED, "rank_one", "on_off"), fields=_TWO_HOPS, **_REFLECTED
    ),
    "grouped": Study(("grouped",), {"group_size": [2, 4, 8, 16]}, fields=_TWO_HOPS, **_REFLECTED),
    "refresh": Study(
        ("refresh",), {"refresh_blocks": [6, 8, 12, 18, 34]}, fields=_TWO_HOPS, **_REFLECTED
    ),
    "refresh_many": Study(
        ("refresh",), {"refresh_blocks": [4, 12]}, fields=_TWO_HOPS | _MANY, **_REFLECTED
    ),
    "refresh_few": Study(_BOTH_FITS, {"antennas": [7, 10, 14, 20]}, fields=_TWO_HOPS, **_REFLECTED),
    "refresh_sight": Study(
        _BOTH_FITS, {"kappa_db": [-10, 4, 15, 25]}, fields=_TWO_HOPS, **_REFLECTED
    ),
    "refresh_canyon": Study(
        ("refresh",), {"refresh_blocks": [6, 12, 18, 24, 34]}, channels=CANYON, **_REFLECTED
    ),
    # Chapter 13: tracking, and moving users.
    "tracking_ber": Study(("printed", *_STRESSED), _EBN0, ("ber",), TRACKED, 1000),
    "one_timescale": Study(
        ("printed", "tdma", *_BOTH_FITS), _MOVING | _LONG_DATA, fields=_STREET, **_USABLE
    ),
    "two_timescales": Study(("held",), _MOVING | _PERIODS | _SHORT_DATA, fields=_STREET, **_USABLE),
    "no_surface": Study(
        (NO_RIS_BRIEFLY,),
        {"speed_mps": _MOVING["speed_mps"], **_SHORT_DATA},
        fields=_STREET,
        **_USABLE,
    ),
    "aimed_surface": Study(
        (FIXED_BRIEFLY,), _MOVING | _SHORT_DATA, fields=_TRAVELLING | _TWO_HOPS, **_USABLE
    ),
    "paper_at_speed": Study(_JUDGED, _TAPS | _LONG_DATA, ("usable_rate",), AT_SPEED, 200),
    "decoders_at_speed": Study(_THREE, _LONGEST_DATA, _BOTH_DECODERS, AT_SPEED, 100),
    "decoders_in_street": Study(
        _THREE, _LONGEST_DATA, _BOTH_DECODERS, _STREET | {"speed_mps": 5}, 100
    ),
    "paper_at_speed_whole": Study(
        ("printed",), _LONG_DATA, ("usable_rate",), AT_SPEED | _WHOLE, 200
    ),
    "paper_as_long_frame": Study(
        ("held",),
        {"long_frame": ["printed", "tdma", "ofdma"], **_PERIODS},
        ("usable_rate",),
        AT_SPEED | {"data_blocks": 16},
        200,
    ),
}

_PHONE = {"transmit_dbm": 23, **SHORT_SEARCH}
_SPARSE = {"profile": "rays", "antennas": 16, "taps": 16}
_ON_CANYON = {"metrics": ("reflected_nmse", *_RATES, "power_share"), "channels": CANYON_1024}
_BROKEN = _SPARSE | {"elements": 1024, "snr_db": -5}
_BRIEF = {"metrics": ("reflected_nmse",), "trials": 40}

# These take seconds for a trial, so a chapter's parameters do not run them again.
LARGE = {
    # Chapter 11: one crystal.
    "shared_clock": Study(
        ("printed", "anchored"),
        {"elements": [64, 256], "clock": ["ideal", "shared"], **_RECEIVERS},
        trials=30,
    ),
    # Chapter 12: training by direction.
    "angular_canyon": Study(
        ("angular",), {"angular_blocks": [26, 51, 102]}, fields=_PHONE, trials=30, **_ON_CANYON
    ),
    "angular_rivals": Study(
        (BEAM_SWEEP, BEST_RANDOM, "grouped", "no_ris", "printed", "anchored"),
        fields=_PHONE | {"group_size": 22},
        trials=30,
        **_ON_CANYON,
    ),
    "angular_sizes": Study(
        ("angular",),
        {"elements": [64, 256, 1024], "angular_blocks": [15, 21, 27, 36, 51, 72]},
        fields=_SPARSE | {"snr_db": -5},
        **_BRIEF,
    ),
    "angular_scattering": Study(("angular",), {"rays": [1, 2, 4, 8, 16]}, fields=_BROKEN, **_BRIEF),
    "angular_near_field": Study(
        ("angular",),
        {"user_x_m": [(x, x, x) for x in (3, 10, 30, 100, 300)]},
        fields=_BROKEN | {"user_y_m": (-1, 0, 1)},
        **_BRIEF,
    ),
    "angular_wrong_grid": Study(
        ("angular",),
        {"angular_columns": [8, 16, 32, 64, 128]},
        fields=_PHONE,
        channels=CANYON_1024,
        **_BRIEF,
    ),
}


def _reality(name: str, schemes: Any, fields: dict[str, Any], **options: Any) -> None:
    """Add one of chapter 14's studies of the paper's method."""
    options = {"metrics": ("usable_rate", "combining_rate_perfect"), "trials": 100, **options}
    LARGE[f"reality_{name}"] = Study(tuple(schemes), fields=fields, surface=system.lossy, **options)


_PRINTED, _TDMA, _OFDMA = map(system.held_after, _THREE)
_SHUFFLED, _ANGULAR = map(system.held_after, (realities.SHUFFLED, "angular"))
_REPEATS = [system.held_after(realities.repeated(name)) for name in ("printed", "tdma")]
_ONE_BIT, _LAST = realities.up_to("data_bit"), realities.up_to("training_bit")
_ALONE_RATES = ("usable_rate", travelling_rate)
_PATTERNS = {"patterns": ["dft", "hadamard"]}

for _step in realities.REALITIES:
    _fields = realities.up_to(_step)
    _reality(_step, (system.RANDOM, _PRINTED, _TDMA, _OFDMA), _fields)
    _reality(f"{_step}_alone", _THREE, realities.alone(_fields), metrics=_ALONE_RATES)
_reality("cause", (_PRINTED, _SHUFFLED), _ONE_BIT, sweep=_PATTERNS)
_reality("cause_known_cfo", (_PRINTED, _SHUFFLED), _ONE_BIT, sweep=_PATTERNS, known_cfo=True)
_reality(
    "cause_alone",
    ("printed", realities.SHUFFLED, realities.repeated("printed")),
    realities.alone(_ONE_BIT),
    sweep=_PATTERNS,
)
_reality("alone_joint", _THREE[:2], realities.alone(_ONE_BIT) | _WHOLE)
_reality(
    "alone_fine_crystal", _THREE[:2], realities.alone(_ONE_BIT) | realities.CHOICES["fine_crystal"]
)
_reality("square_waves", (system.held_after(realities.SQUARE_WAVES),), _ONE_BIT)
_reality("repairs", (*_REPEATS, _ANGULAR), _ONE_BIT, sweep=_PATTERNS)
_reality("repairs_ofdma", (system.GUARDED_OFDMA,), _ONE_BIT | _WHOLE, sweep=_PATTERNS)
_reality(
    "retuning",
    (_REPEATS[0], _ANGULAR),
    {name: x for name, x in _LAST.items() if name != "clock"},
    sweep={"clock": ["ideal", "shared"]},
    metrics=("net_rate", realities.SENT_RATES),
)
for _choice, _changes in realities.CHOICES.items():
    _schemes = (system.RANDOM, _PRINTED, _REPEATS[0])
    _reality(f"if_{_choice}", _schemes, _ONE_BIT | _changes, sweep=_PATTERNS)


def _designs(name: str, fields: dict[str, Any], sweep: dict[str, Any], **options: Any) -> None:
    """Add one of chapter 14's comparisons. OFDMA has another receiver, so it takes two studies."""
    options = {"metrics": ("usable_rate",), "trials": 100, "surface": system.lossy, **options}
    fields = system.HARDWARE | {"patterns": "hadamard"} | fields  # one bit allows no DFT patterns
    LARGE[name] = Study(system.DESIGNS, sweep, fields=fields, **options)
    LARGE[f"{name}_ofdma"] = Study(
        (system.GUARDED_OFDMA,), sweep, fields=fields | _WHOLE, **options
    )


for _site, _place in system.SITES.items():
    _there = system.WALKING | _place, {"elements": system.SIZES, **system.TIMINGS}
    _both = {"metrics": ("usable_rate", system.mmse_rate)}
    _designs(
        f"timing_{_site}", *_there, **_both, trials=system.TUNING_TRIALS, seed=system.TUNING_SEED
    )
    _designs(f"site_{_site}", *_there, **_both)
# Readers' copies of chapter 14 show the rest.
_BLOCKED = system.WALKING | system.SITES["blocked"] | {"elements": 256} | system.USUAL_TIMING
_designs("site_street", system.USUAL_TIMING, {}, channels=CANYON_1024)
LARGE["site_street_joint"] = replace(  # `angular` with the receiver of OFDMA
    LARGE["site_street_ofdma"], schemes=(system.held_after(guarded("angular")),)
)
_designs("site_phase_noise", _BLOCKED, {"linewidth": [1e-4, 1e-3]})
_designs("site_known_cfo", _BLOCKED, {}, known_cfo=True)

STUDIES = FIGURES | _AUDIT | _BEYOND | LARGE
