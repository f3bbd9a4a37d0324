"""What each field needs in order to act, so that no setting is ignored without a word."""

import math
from collections.abc import Callable, Iterable

from .. import checks
from ..scenario import FIELDS, Scenario
from ..schemes import SCHEMES
from .job import Job
from .metrics import BIT_METRICS, METRICS, SEARCHED_METRICS

Need = Callable[[Scenario, set[str]], object]
"""Whether a field acts in a scenario, given the names of the schemes and metrics in the run."""

_PHASES, _NET = set(SEARCHED_METRICS), {"net_rate", "usable_rate"}
_WITH_CFO = {"combining_rate", "net_rate", "ber"}
_DATA = {*_WITH_CFO, *_NET, *BIT_METRICS}
_WITHOUT_RIDGE = {"proposed", "rotated", "tdma", "ofdma", "printed_slots"}


def _sight(s: Scenario) -> bool:
    return s.profile in ("TDL-D", "TDL-E") or (s.kappa_db > -math.inf and "TDL" not in s.profile)


def _places(s: Scenario) -> bool:
    return (_sight(s) and s.first_tap == "geometric") or s.transmit_dbm is not None


# fmt: off
NEEDS: list[tuple[str, str, Need]] = [
    ("path_gain_db noise_figure_db transmit_gain receive_gain", "transmit_dbm",
        lambda s, run: s.transmit_dbm is not None),
    ("heading_deg", "speed_mps", lambda s, run: s.speed_mps),
    ("rays", "profile='rays'", lambda s, run: s.profile == "rays"),
    ("delay_spread_ns", "a TDL profile", lambda s, run: "TDL" in s.profile),
    ("kappa_db", "a profile other than a TDL", lambda s, run: "TDL" not in s.profile),
    ("first_tap", "a line of sight", lambda s, run: _sight(s)),
    ("ris_correlation rays", "scattering", lambda s, run: s.kappa_db < math.inf),
    ("bs_x_m bs_y_m user_x_m user_y_m", "a geometric line of sight, or transmit_dbm",
        lambda s, run: _places(s) or s.heading_deg is not None),
    ("element_spacing antenna_spacing", "a geometric line of sight, or profile='rays'",
        lambda s, run: _places(s) or s.profile == "rays"),
    ("carrier_hz", "a geometric line of sight, transmit_dbm, speed_mps or clock='shared'",
        lambda s, run: _places(s) or s.speed_mps or s.clock == "shared"),
    ("bandwidth_hz", "a TDL profile, transmit_dbm, speed_mps, clock='shared' or a long frame",
        lambda s, run: "TDL" in s.profile or s.transmit_dbm is not None or s.speed_mps
        or s.clock == "shared" or (run & {"held", "refresh"} and run & _NET)),
    ("prefix", "a scheme with a prefix, or a rate",
        lambda s, run: run & ({*SCHEMES, *_PHASES} - {"tdma"})),
    ("patterns", "a scheme with a pattern for each element or group",
        lambda s, run: run & (set(SCHEMES) - {"angular", "on_off", "fixed", "no_ris", "held"})),
    ("noise_mismatch_db", "an LMMSE estimator",
        lambda s, run: s.receiver == "whole" or "ridge" in run),
    ("refresh_blocks", "the scheme 'refresh'", lambda s, run: "refresh" in run),
    ("group_size", "the scheme 'grouped'", lambda s, run: "grouped" in run),
    ("angular_blocks angular_columns", "the scheme 'angular'", lambda s, run: "angular" in run),
    ("long_frame carry_cfo", "the scheme 'held'", lambda s, run: "held" in run),
    ("refresh_period_s", "'held' or 'refresh', and motion or a rate that counts the airtime",
        lambda s, run: run & {"held", "refresh"} and (run & _NET or s.speed_mps or s.cfo_drift)),
    ("optimizer phase_bits rate_gap pgm_step pgm_shrink pgm_margin pgm_tolerance pgm_iterations",
        "a rate or a BER among the metrics", lambda s, run: run & {"held", *_PHASES}),
    ("pgm_step pgm_shrink pgm_margin", "optimizer='pgm'", lambda s, run: s.optimizer == "pgm"),
    ("pgm_tolerance pgm_iterations", "an optimizer that iterates",
        lambda s, run: s.optimizer in ("pgm", "best", "elementwise")),
    ("phase_bits", "an optimizer other than 'ones'", lambda s, run: s.optimizer != "ones"),
    ("psk_order", "a BER, or a rate with tracking",
        lambda s, run: run & set(BIT_METRICS) or (s.tracking and run & _DATA)),
    ("data_blocks", "a BER, or a rate after combining", lambda s, run: run & _DATA),
    ("tracking tracking_pilots", "a BER, or a rate after combining",
        lambda s, run: run & {*_DATA, "combining_rate_perfect"}),
    ("tracking_pilots", "tracking=True", lambda s, run: s.tracking),
    ("residual_cfo", "ber, combining_rate or net_rate",
        lambda s, run: run & _WITH_CFO or (s.residual_cfo and "usable_rate" in run)),
    ("ebn0_db", "a BER among the metrics", lambda s, run: run & set(BIT_METRICS)),
]
# fmt: on


def warn_of_idle_fields(job: Job, metrics: Iterable[str]) -> None:
    """Name each field that is set or swept, but lacks what it needs at every point."""
    schemes = [x.scheme for cell in job.cells for x in (cell, cell.long, cell.earlier) if x]
    readers = [f for x in schemes for f in (x.frame, x.sync, x.choose_phases)]
    if job.model or set(job.metrics) - set(METRICS) or any(map(checks.is_own, readers)):
        return  # the user's functions may read any field
    run = {name for name, known in SCHEMES.items() for x in schemes if x.frame == known.frame}
    plain = [SCHEMES[name].estimate_channel for name in _WITHOUT_RIDGE]
    run |= {*metrics, *("ridge" for x in schemes if x.estimate_channel not in plain)}
    run |= {"held" for x in schemes if x.long}
    idle: dict[str, str] = {}
    for names, words, acts in NEEDS:
        for name in names.split():
            is_given = name in job.axes or job.base[name] != FIELDS[name].default
            if is_given and not any(acts(s, run) for s in job.points):
                idle.setdefault(name, f"{name} has no effect here: it needs {words}.")
    if idle:
        checks.warn(" ".join(idle.values()))
