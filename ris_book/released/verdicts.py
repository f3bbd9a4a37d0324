"""The earlier releases' interface to the verdicts, on top of today's rules."""

import itertools
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from ..studies.stored import load
from ..verdicts import readings, tables
from ..verdicts.evidence import Measured, statistic
from ..verdicts.judging import RULES
from ..verdicts.rules import CLOSE_DB, CLOSE_RATE, shortfall

VERDICTS = ("reproduced", "depends on an open choice", "not reproduced")
SCHEMES = {"printed": "Waveform", "proposed": "Equations", "rotated": "Rotated"}
FIRST_TAPS, STATS = ("geometric", "random"), ("median", "mean")
DEFAULT = {"antennas": 20, "elements": 64}
OPEN_CHOICES = {
    "ofdma": {"ofdma": "OFDMA without feedback", "ofdma_feedback": "OFDMA with feedback"},
    "large_surface": {64: "R = 64", 256: "R = 256"},
    "stat": {"mean": "means", "median": "medians"},
}


@dataclass(frozen=True)
class WholeReading(readings.Reading):
    scheme: str = "proposed"
    live_trials: int = 20

    @property
    def name(self) -> str:
        return f"{SCHEMES[self.scheme]}, {self.first_tap} tap"

    @property
    def answers(self) -> tuple[str, ...]:
        return tuple(words[getattr(self, name)] for name, words in OPEN_CHOICES.items())

    def linear(self, family: str, metric: str, stat: str, scheme: str, **point: Any) -> Measured:
        search = {} if family == "exhaustive" else {"pgm_tolerance": 1e-5}
        search |= {"optimizer": "elementwise"} if family == "grid" else {}
        return self.measured(metric, stat, scheme, **search | point)

    def decibels(self, family: str, metric: str, stat: str, scheme: str, **point: Any) -> Measured:
        return self.linear(family, metric, stat, scheme, **point).in_db()


EQUATIONS = WholeReading()
COLUMNS = [
    [WholeReading(*column, *answers) for answers in itertools.product(*OPEN_CHOICES.values())]
    for column in itertools.product(SCHEMES, FIRST_TAPS)
]


class Finding(NamedTuple):
    name: str
    figure: str
    holds: bool


@dataclass(frozen=True)
class Claim:
    text: str
    source: str
    rule: str
    link: str
    readings: list[Finding]
    beside: list[Finding] = field(default_factory=list)

    @property
    def holds(self) -> bool:
        return all(finding.holds for finding in self.readings)

    @property
    def verdict(self) -> str:
        return VERDICTS[0 if self.holds else 2]


def claims(r: WholeReading = EQUATIONS, part: slice = slice(None)) -> list[Claim]:
    return [
        Claim(x.claim, x.source, x.wording, x.link, [Finding("", *x.test(r)[1::-1])])
        for x in list(RULES.values())[part]
    ]


method_claims, cost_claims, optimizer_claims, accuracy_claims, data_claims = (
    partial(claims, part=slice(*ends)) for ends in itertools.pairwise((0, 8, 11, 14, 26, None))
)


def score(r: WholeReading) -> int:
    return sum(claim.holds for claim in claims(r))


def best_column() -> list[WholeReading]:
    return max(COLUMNS, key=lambda column: score(column[0]))


@dataclass(frozen=True)
class Verdict:
    judged: dict[WholeReading, Claim]

    @classmethod
    def of(cls, column: list[WholeReading], number: int) -> "Verdict":
        return cls(
            {r: claims(r, slice(number, None if number == -1 else number + 1))[0] for r in column}
        )

    @property
    def rank(self) -> int:
        held = [claim.holds for claim in self.judged.values()]
        return 0 if all(held) else 1 if any(held) else 2

    @property
    def words(self) -> str:
        return VERDICTS[self.rank]

    def findings(self, part: str) -> list[Finding]:
        return list(dict.fromkeys(x for c in self.judged.values() for x in getattr(c, part)))


MAIN_CLAIMS = {
    "tiny_cfo_ruins": "Even a tiny frequency offset ruins a channel estimate that ignores it.",
    "accurate_cfo": "The method measures each user's offset, undisturbed by the others.",
    "half_the_pilots": "It needs half the pilots of TDMA.",
    "beats_ofdma": "Its channel estimate beats OFDMA's.",
    "channel_is_close": "With many antennas and elements, it is nearly as accurate as TDMA.",
    "cfo_gap_shrinks": "As the system grows, its CFO error catches up with TDMA's.",
    "pgm_reaches_the_grid": "Its passive beamforming, by gradients, is as good as a grid search.",
}
"""The rules that the first page listed, with their claims in plain words."""


def show_main() -> None:
    tables.show_verdict(*MAIN_CLAIMS)


def main_verdicts() -> dict[str, Verdict]:
    judged = partial(Verdict.of, best_column())
    return {plain: judged(list(RULES).index(name)) for name, plain in MAIN_CLAIMS.items()}


def above(name: str, x: Measured, limit: float = 0) -> Finding:
    return Finding(name, x.text(), x.low > limit)


def below(name: str, x: Measured, limit: float = CLOSE_DB) -> Finding:
    return Finding(name, x.text(), x.high < limit)


def within(name: str, x: Measured, limit: float = CLOSE_DB) -> Finding:
    return Finding(name, x.text(), -limit < x.low and x.high < limit)


def rate_loss(name: str, rate: Measured, best: Measured) -> Finding:
    loss = shortfall(rate, best)
    return Finding(name, loss.text("%", 2, 100), loss.high < CLOSE_RATE)


def linear(study: str, metric: str, stat: str, scheme: str, **where: Any) -> Measured:
    return statistic(load(study)[f"{metric}_trials"].sel(scheme=scheme, **where), stat)


def decibels(study: str, metric: str, stat: str, scheme: str, **where: Any) -> Measured:
    return linear(study, metric, stat, scheme, **where).in_db()


def at_snr(
    metric: str, stat: str, scheme: str, snr_db: float = 10, r: Any = EQUATIONS, **size: int
) -> Measured:
    return r.error(metric, scheme, stat, snr_db=snr_db, **size)


def fall_from(
    metric: str, stat: str, scheme: str, snr_db: float, r: Any = EQUATIONS, **size: int
) -> Measured:
    low, high = (at_snr(metric, stat, scheme, x, r, **size) for x in (snr_db, snr_db + 10))
    return low - high


def gap_to_tdma(
    metric: str, stat: str, scheme: str = "proposed", r: Any = EQUATIONS, **size: int
) -> Measured:
    return r.error(metric, scheme, stat, **size) - r.error(metric, "tdma", stat, **size)


def gaps_to_tdma(metric: str, stat: str) -> xr.DataArray:
    axes = {"scheme": list(SCHEMES), "first_tap": list(FIRST_TAPS)}
    axes |= {"antennas": [20, 100], "elements": [16, 64, 256]}
    gaps = xr.DataArray(0.0, axes, list(axes))
    for scheme, tap, m, r in itertools.product(*axes.values()):
        gap = gap_to_tdma(metric, stat, scheme, WholeReading(scheme, tap), antennas=m, elements=r)
        gaps.loc[scheme, tap, m, r] = gap.value
    return gaps
