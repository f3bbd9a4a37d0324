"""The studies of earlier releases. One that equals a study of today gets its stored result."""

from dataclasses import replace

from ..studies.catalogue import SHORT_SEARCH, STUDIES, TRACKED, Study
from ..studies.variants import STAIRCASE_REPEATS, TDMA_REPEATS, VARIANTS

PAPER = ("proposed", "tdma", "ofdma", "ofdma_feedback")
EVERY = (*PAPER, "ofdma_uncorrected", "rotated", "anchored")

_RENAMED = (
    "variance:fig02_variance printed_kappa:fig12_kappa huge:large_surface "
    "huge_snr:large_surface_snr choices:roots_and_baselines other_kappa:kappa_other_receivers "
    "anchored:anchored_snr anchored_known:anchored_known_cfo users:anchored_users "
    "few_antennas:anchored_antennas few_elements:anchored_elements mismatch:anchored_wrong_noise "
    "phase_noise:anchored_phase_noise drift:anchored_drift"
)
_FORMS = ("printed", "proposed", "rotated")
_JUDGED = (*_FORMS, *PAPER[1:])
_SIZES = {"antennas": [20, 100], "elements": [16, 64]}
_SNR = {**_SIZES, "snr_db": [0, 10, 20, 30]}
_RATE_SIZES, _ENDS = (_SIZES | {"elements": r} for r in ([4, 16, 64], [4, 64]))
_KAPPA, _TAPS = {"kappa_db": [-10, -4, 4, 14, 20]}, {"first_tap": ["geometric", "random"]}
_EBN0 = {"residual_cfo": [False, True], **STUDIES["fig11_ber"].sweep}
_RATES = ("rate", "rate_perfect", "combining_rate", "combining_rate_perfect")
_BERS, _BEST = ("ber", "ber_perfect", "array_gain"), ("rate_perfect",)
_RANDOM, _MANY = {"first_tap": "random"}, {"antennas": 100}
_HUGE, _GRID = _MANY | {"elements": 256}, {"optimizer": "elementwise", **SHORT_SEARCH}
_EXHAUSTIVE = {"optimizer": ["pgm", "exhaustive"]}
_REALISTIC = {"schemes": EVERY, "metrics": ("reflected_nmse", *_RATES)}
_WITH_REPEATS = (*PAPER, "rotated", "anchored", STAIRCASE_REPEATS, TDMA_REPEATS)
_LENGTHS = {"data_blocks": [16, 50, 150, 500, 1500, 4000]}
_MOVING = {"elements": [16, 64, 128], "speed_mps": [0.5, 1.5, 5, 15, 50], **_LENGTHS}
_TWO_HOPS = {"profile": "two_hop", **TRACKED}
_MAP = {"user_x_m": [(x, x, x) for x in (10, 30, 100, 300)], "direct_db": [0, -10, -20, -30]}
_MAPPED = (
    {"transmit_dbm": 23, "profile": "rays", "antennas": 16, "taps": 16}
    | TRACKED
    | {"user_y_m": (-4, 0, 4), "data_blocks": 150}
)

STUDIES_OF_OLD = {
    "fig09_search": Study(
        ("printed",),
        {"optimizer": ["pgm", "elementwise", "ones"], **_RATE_SIZES},
        _BEST,
        SHORT_SEARCH,
    ),
    "fig10_rate": Study(
        ("printed", "tdma", "ofdma", "ofdma_feedback"), _RATE_SIZES, _RATES[:2], SHORT_SEARCH
    ),
    "map_with_surface": Study(
        ("held",),
        {"long_frame": ["printed", "angular"], "elements": [16, 64, 256, 1024], **_MAP},
        ("usable_rate",),
        _MAPPED,
        40,
    ),
    "map_without_surface": Study(("no_ris",), _MAP, ("usable_rate",), _MAPPED, 40),
    "tracking_noise": Study(
        ("tdma", "anchored"),
        {"linewidth": [1e-6, 1e-5, 1e-4, 1e-3], "tracking": [False, True]},
        ("ber",),
        {"residual_cfo": True, "ebn0_db": -32, **SHORT_SEARCH},
        1000,
    ),
    "long_frames": Study(
        ("held",),
        {
            "long_frame": ["printed", "tdma", "ofdma", "rank_one", "grouped"],
            "refresh_period_s": [0.01, 0.1, 1, 10, 100],
        },
        fields=_TWO_HOPS | {"heading_deg": 90, "bs_y_m": 0} | {"speed_mps": 5, "data_blocks": 30},
        metrics=("usable_rate",),
        trials=100,
    ),
    **{old: STUDIES[new] for old, new in (pair.split(":") for pair in _RENAMED.split())},
    "snr": Study(PAPER, _SNR),
    "rotated": Study(("rotated",), _SIZES),
    "snr_total": Study(PAPER, {"elements": [16, 64]}, fields={"snr_reference": "total"}),
    "rate": Study(PAPER, _RATE_SIZES, _RATES, SHORT_SEARCH),
    "grid": Study(("tdma",), _RATE_SIZES, _BEST, _GRID),
    "exhaustive": Study(("tdma",), _EXHAUSTIVE, _BEST, {"elements": 2}),
    "ber": Study(_WITH_REPEATS, _EBN0, (*_BERS, *_RATES), SHORT_SEARCH),
    "kappa": Study(("proposed",), _KAPPA, fields=_MANY),
    "kappa_snr": Study(("proposed",), {"snr_reference": ["total", "scattered"], **_KAPPA}),
    "kappa_tap": Study(("proposed",), _KAPPA, fields=_RANDOM),
    "printed_snr": Study(("printed",), _SNR),
    "printed_rate": Study(("printed",), _RATE_SIZES, _RATES, SHORT_SEARCH),
    "printed_ber": Study(("printed",), _EBN0, ("ber",), SHORT_SEARCH),
    "rotated_snr": Study(("rotated",), {"antennas": [20, 100], "snr_db": [20, 30]}, trials=1000),
    "rotated_rate": Study(("rotated",), _ENDS, _RATES[:2], SHORT_SEARCH, 1000),
    "rotated_kappa": Study(("rotated",), _KAPPA, (), _MANY, 1000),
    "random_variance": Study(
        ("ofdma_uncorrected",),
        {"cfo_variance": STUDIES["fig02_variance"].sweep["cfo_variance"]},
        fields=_RANDOM,
        trials=1000,
    ),
    "random_snr": Study(_JUDGED, _SNR | {"snr_db": [10, 20, 30]}, (), _RANDOM, 1000),
    "random_rate": Study(_JUDGED, _ENDS, _RATES[:2], _RANDOM | SHORT_SEARCH, 500),
    "random_grid": Study(("tdma",), {}, _BEST, _RANDOM | _MANY | _GRID, 500),
    "random_exhaustive": Study(("tdma",), _EXHAUSTIVE, _BEST, _RANDOM | {"elements": 2}, 1000),
    "random_ber": Study(
        _JUDGED, _EBN0 | {"ebn0_db": [-21, -17]}, _BERS, _RANDOM | SHORT_SEARCH, 1000
    ),
    "random_kappa": Study(_FORMS, _KAPPA, (), _RANDOM | _MANY, 1000),
    "huge_rate": Study(_JUDGED, _TAPS, _RATES[:2], _HUGE | SHORT_SEARCH, 50),
    "huge_grid": Study(("tdma",), _TAPS, _BEST, _HUGE | _GRID, 50),
    "bounds": Study(("proposed", "tdma"), _SNR, ("cfo_crb", "cir_crb"), trials=200),
    "ingredients": Study((*EVERY, *VARIANTS)),
    "profiles": replace(STUDIES["delay_profiles"], **_REALISTIC),
    "surfaces": replace(STUDIES["correlation_and_direct_path"], **_REALISTIC),
    "canyon": replace(STUDIES["street_canyon"], **_REALISTIC),
    "two_hop": replace(
        STUDIES["full_frames"], schemes=("proposed", *STUDIES["full_frames"].schemes)
    ),
    "moving": Study(
        ("printed", "tdma", "rank_one", "refresh", "fixed", "no_ris"),
        _MOVING,
        ("net_rate",),
        _TWO_HOPS | {"bs_y_m": 0},
        1000,
    ),
    "moving_aimed": Study(("fixed",), _MOVING, ("net_rate",), _TWO_HOPS, 1000),
    "outdated": Study(_JUDGED, _TAPS | _LENGTHS, ("net_rate",), TRACKED | {"speed_mps": 30}, 1000),
    "tracking": replace(
        STUDIES["tracking_ber"],
        schemes=("printed", "proposed", "tdma", "ofdma_feedback", "anchored"),
    ),
}
