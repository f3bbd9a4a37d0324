"""What each field needs in order to act, so that no setting is ignored without a word."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from .. import checks
from ..scenario import FIELDS, Scenario, fields_read_by
from ..schemes import SCHEMES, Scheme
from .job import Job
from .metrics import BIT_METRICS, METRICS, PERFECT_METRICS, SEARCHED_METRICS

_NET_RATES = ("net_rate", "usable_rate")
_WITH_RESIDUAL_CFO = ("combining_rate", "net_rate", "ber")
_WITH_DATA = (*_WITH_RESIDUAL_CFO, *_NET_RATES, *BIT_METRICS)


@dataclass(frozen=True)
class Run:
    """What a run holds, as far as that decides whether a field acts."""

    metrics: frozenset[str]
    read_by_schemes: frozenset[str]  # the fields that their functions declare with `reads`
    has_long_frame: bool
    has_earlier_frame: bool
    has_searching_scheme: bool  # one that does not hold its pattern

    def measures(self, *names: str) -> bool:
        """Tell whether any of these metrics is among the run's."""
        return not self.metrics.isdisjoint(names)

    @property
    def has_seldom_frame(self) -> bool:
        """Whether some frame is sent only once a period."""
        return self.has_long_frame or self.has_earlier_frame

    @property
    def uses_phases(self) -> bool:
        """Whether anything depends on the RIS phases of the data."""
        return self.has_long_frame or self.measures(*SEARCHED_METRICS)


class Need(NamedTuple):
    """Some `fields` act only if `is_met`, which a message puts into `words`."""

    fields: str
    words: str
    is_met: Callable[[Scenario, Run], object]


def _read_by(scheme: Scheme) -> set[str] | None:
    """Return the fields that a scheme declares, or None if it may read any."""
    read: set[str] = set()
    for role, function in scheme.functions().items():
        declared = fields_read_by(function)
        if declared is not None:
            read |= declared
        elif role in ("estimate_cfo", "estimate_channel"):  # they are told only the noise power
            read.add("noise_mismatch_db")
        elif role in ("frame", "sync", "long", "choose_phases"):  # these get the scenario
            return None
    return read


def _sight(s: Scenario) -> bool:
    return s.profile in ("TDL-D", "TDL-E") or (s.kappa_db > -math.inf and "TDL" not in s.profile)


def _places(s: Scenario) -> bool:
    return (_sight(s) and s.first_tap == "geometric") or s.transmit_dbm is not None


# fmt: off
NEEDS = [
    Need("path_gain_db noise_figure_db transmit_gain receive_gain", "transmit_dbm",
        lambda s, run: s.transmit_dbm is not None),
    Need("heading_deg", "speed_mps", lambda s, run: s.speed_mps),
    Need("rays", "profile='rays'", lambda s, run: s.profile == "rays"),
    Need("delay_spread_ns", "a TDL profile", lambda s, run: "TDL" in s.profile),
    Need("kappa_db", "a profile other than a TDL", lambda s, run: "TDL" not in s.profile),
    Need("first_tap", "a line of sight", lambda s, run: _sight(s)),
    Need("ris_correlation rays", "scattering", lambda s, run: s.kappa_db < math.inf),
    Need("bs_x_m bs_y_m user_x_m user_y_m", "a geometric line of sight, or transmit_dbm",
        lambda s, run: _places(s) or s.heading_deg is not None),
    Need("element_spacing antenna_spacing", "a geometric line of sight, or profile='rays'",
        lambda s, run: _places(s) or s.profile == "rays"),
    Need("carrier_hz", "a geometric line of sight, transmit_dbm, speed_mps or clock='shared'",
        lambda s, run: _places(s) or s.speed_mps or s.clock == "shared"),
    Need("bandwidth_hz", "a TDL profile, transmit_dbm, speed_mps, clock='shared' or a long frame",
        lambda s, run: "TDL" in s.profile or s.transmit_dbm is not None or s.speed_mps
        or s.clock == "shared" or (run.has_seldom_frame and run.measures(*_NET_RATES))),
    Need("prefix", "a scheme with a prefix, or a rate",
        lambda s, run: "prefix" in run.read_by_schemes or run.uses_phases),
    Need("patterns", "a scheme with a pattern for each element or group",
        lambda s, run: "patterns" in run.read_by_schemes),
    Need("noise_mismatch_db", "an LMMSE estimator",
        lambda s, run: "noise_mismatch_db" in run.read_by_schemes or s.receiver == "whole"),
    Need("carry_cfo", "the scheme 'held'", lambda s, run: run.has_long_frame),
    Need("refresh_period_s", "'held' or 'refresh', and motion or a rate that counts the airtime",
        lambda s, run: run.has_seldom_frame
        and (run.measures(*_NET_RATES) or s.speed_mps or s.cfo_drift)),
    Need("optimizer phase_bits rate_gap pgm_step pgm_shrink pgm_margin pgm_tolerance "
        "pgm_iterations", "a rate or a BER among the metrics", lambda s, run: run.uses_phases),
    Need("optimizer phase_bits pgm_step pgm_shrink pgm_margin pgm_tolerance pgm_iterations",
        "a scheme that chooses its phases, or a metric of perfect CSI",
        lambda s, run: run.has_searching_scheme or run.measures(*PERFECT_METRICS)),
    Need("pgm_step pgm_shrink pgm_margin", "optimizer='pgm'", lambda s, run: s.optimizer == "pgm"),
    Need("pgm_tolerance pgm_iterations", "an optimizer that iterates",
        lambda s, run: s.optimizer in ("pgm", "best", "elementwise")),
    Need("phase_bits", "an optimizer other than 'ones'", lambda s, run: s.optimizer != "ones"),
    Need("psk_order", "a BER, or a rate with tracking",
        lambda s, run: run.measures(*BIT_METRICS) or (s.tracking and run.measures(*_WITH_DATA))),
    Need("data_blocks", "a BER, or a rate after combining",
        lambda s, run: run.measures(*_WITH_DATA)),
    Need("tracking tracking_pilots", "a BER, or a rate after combining",
        lambda s, run: run.measures(*_WITH_DATA, "combining_rate_perfect")),
    Need("tracking_pilots", "tracking=True", lambda s, run: s.tracking),
    Need("residual_cfo", "ber, combining_rate or net_rate",
        lambda s, run: run.measures(*_WITH_RESIDUAL_CFO)
        or (s.residual_cfo and run.measures("usable_rate"))),
    Need("ebn0_db", "a BER among the metrics", lambda s, run: run.measures(*BIT_METRICS)),
]
# fmt: on


def _needs_its_scheme(field: str) -> Need:
    names = [repr(name) for name, x in SCHEMES.items() if field in (_read_by(x) or ())]
    words = f"the scheme {' or '.join(names)}"
    return Need(field, words, lambda s, run: field in run.read_by_schemes)


def _needs_of_schemes() -> list[Need]:
    """A field that schemes declare, and that has no row above, needs one of those schemes."""
    declared = {field for scheme in SCHEMES.values() for field in _read_by(scheme) or ()}
    listed = {field for need in NEEDS for field in need.fields.split()}
    return [_needs_its_scheme(field) for field in sorted(declared - listed)]


NEEDS += _needs_of_schemes()


def _described(job: Job, metrics: Iterable[str]) -> Run | None:
    """Return what the run holds, or None if a function of the user's may read any field."""
    if job.model or set(job.metrics) - set(METRICS):
        return None
    cells = [part for cell in job.cells for part in cell.parts]
    read: set[str] = set()
    for cell in cells:
        if (declared := _read_by(cell.scheme)) is None:
            return None
        read |= declared
    return Run(
        metrics=frozenset(metrics),
        read_by_schemes=frozenset(read),
        has_long_frame=any(cell.long for cell in cells),
        has_earlier_frame=any(cell.earlier for cell in cells),
        has_searching_scheme=any(cell.choose_phases for cell in job.cells),
    )


def warn_of_idle_fields(job: Job, metrics: Iterable[str]) -> None:
    """Name each field that is set or swept, but lacks what it needs at every point."""
    if (run := _described(job, metrics)) is None:
        return
    idle: dict[str, str] = {}
    for need in NEEDS:
        for name in need.fields.split():
            is_given = name in job.axes or job.base[name] != FIELDS[name].default
            if is_given and not any(need.is_met(s, run) for s in job.points):
                idle.setdefault(name, f"{name} has no effect here: it needs {need.words}.")
    if idle:
        checks.warn(" ".join(idle.values()))
