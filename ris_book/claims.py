"""The paper's claims, each with the rule by which we judge it."""

import itertools
import math
from functools import cache, partial
from typing import Any

import numpy as np

import ris_lib as ris
from ris_lib.arrays import Array
from ris_lib.scenario import scattered_share
from ris_lib.schemes.estimators import invert
from ris_lib.transmission.searches import Objective, Settings, search

from .evidence import (
    CLOSE_DB,
    CLOSE_RATE,
    LARGE,
    MAIN,
    SMALL,
    USEFUL_DB,
    WITH_OFFSETS,
    WORKING_BER,
    Change,
    Measured,
    Outcome,
    Reading,
    is_useful,
    pilot_count,
    rule,
    shortfall,
    statistic,
    under_choice,
)
from .studies import STUDIES, load

# On its method, its cost and its optimizer (sections III to VI)


_PAPER = ris.Scenario()
_FIG_2 = "02_cfo_impact.html#the-error-against-the-cfo-variance"
_OVERHEAD, _ORDERS = "05_complexity.html#pilot-overhead", "05_complexity.html#the-orders"


def _airtime(scheme: str | ris.Scheme) -> int:
    return ris.get_scheme(scheme).samples(_PAPER)


def _ignoring_the_cfo() -> list[Measured]:
    variances = STUDIES["fig02_variance"].sweep["cfo_variance"]
    return [Reading().error("cir_nmse", "ofdma_uncorrected", cfo_variance=v) for v in variances]


@rule(
    "A CFO variance of only 10⁻⁴ ruins OFDMA least squares; the error dwarfs the noise.",
    "abstract, III",
    "The mean NMSE is over 10 dB above σ² / (K (R+1)), which is that without a CFO.",
    _FIG_2,
)
def tiny_cfo_ruins(r: Reading) -> Outcome:
    *_, tiny, _ = _ignoring_the_cfo()
    without_db = 10 * np.log10(_PAPER.noise_power / (_PAPER.users * _PAPER.paths))
    without = f"{without_db:.1f} dB".replace("-", "−")
    sentence = f"Offsets of 1% of a subcarrier spacing raise its error from {without} to {tiny:dB}."
    return Outcome((tiny - without_db).low > 10, sentence)


@rule(
    "That error grows with the CFO variance.",
    "III",
    "Every tenfold step from 10⁻⁸ to 10⁻³ is upward.",
    _FIG_2,
)
def error_grows(r: Reading) -> Outcome:
    step = min((b - a for a, b in itertools.pairwise(_ignoring_the_cfo())), key=lambda x: x.low)
    return Outcome(step.low > 0, f"Each tenfold variance adds at least {step:dB} to the NMSE.")


@rule(
    "A block of N samples holds N/L users with OFDMA, and only N/(2L) with TDMA.",
    "III",
    "A TDMA user takes twice the samples of a block that an OFDMA user does.",
    "03_tdma.html#the-cost",
)
def most_users(r: Reading) -> Outcome:
    tdma, ofdma = (ris.get_scheme(x).frame(_PAPER).pilots.shape[2] for x in ("tdma", "ofdma"))
    sentence = f"TDMA serves {ofdma / tdma:g} times as many users as OFDMA."
    beside = "The sentence around these formulas swaps the two names, which we take for a misprint."
    return Outcome(tdma == 2 * ofdma, sentence, beside=beside)


@rule(
    "The method's pilots take half the samples of TDMA.",
    "IV, VII, conclusion",
    "The ratio is at most 0.5, counting pilots without prefixes, as the paper does.",
    _OVERHEAD,
)
def half_the_pilots(r: Reading) -> Outcome:
    pilots = pilot_count(r.scheme) / pilot_count("tdma")
    on_air = _airtime(r.scheme) / _airtime("tdma")
    beside = f"It takes {on_air:.2f} of TDMA's airtime, since TDMA needs no prefix."
    return Outcome(pilots <= 0.5, f"It takes {pilots:.2f} of TDMA's pilots.", beside=beside)


@rule(
    "CFO estimation adds no pilots, so the overhead is below OFDMA's.",
    "abstract, IV, VII",
    "No more pilots than OFDMA without its CFO stage.",
    _OVERHEAD,
)
def no_extra_pilots(r: Reading) -> Outcome:
    ours, bare, staged = map(pilot_count, (r.scheme, "ofdma_uncorrected", "ofdma"))
    sentence = (
        f"It takes {ours} pilots, and OFDMA {bare} without its CFO stage and {staged} with it."
    )
    return Outcome(ours <= bare, sentence)


@rule(
    "The CFOs are estimated accurately, free of other users' interference.",
    "abstract, IV",
    "No floor: the median CFO error falls by over 9 dB from 20 to 30 dB SNR. Eq. (14) divides by "
    "the true lag, as everywhere in this book.",
    "04_proposed.html#timing-offsets",
    WITH_OFFSETS,
)
def accurate_cfo(r: Reading) -> Outcome:
    low, high = (r.error("cfo_nmse", stat="median", snr_db=x) for x in (20, 30))
    fall = low - high
    sentence = f"10 dB more SNR lowers the CFO error by {fall:dB}, so only noise causes it."
    return Outcome(fall.low > 9, sentence, f"by {fall:dB}")


@cache
def _noise_variances(scheme: str | ris.Scheme, first_tap: str) -> Array:
    """Each user's variance of the mean noise in its products (13): 10 channels, 50 noises each."""
    s, rng = _PAPER.replace(first_tap=first_tap), np.random.default_rng(0)
    squares = []
    for trial in range(10):
        seen = ris.Realization(s.replace(snr_db=np.inf), scheme, trial=trial).observation
        user, block, *times = seen.frame.pairs.T
        early, late = (seen.samples[block, seen.frame.rows(u)] for u in times)  # (pair, antenna)
        noise = ris.paper.complex_gaussian(rng, (2, 50, *early.shape), s.noise_power)
        nu = (early + noise[0]).conj() * (late + noise[1]) - early.conj() * late
        squares.append([abs(nu[:, user == k].mean(axis=(1, 2))) ** 2 for k in range(s.users)])
    return np.mean(squares, axis=(0, 2))


def _variance_formula(r: Reading, first_tap: str) -> Outcome:
    s = _PAPER
    power = 1 if first_tap == "random" else scattered_share(s)
    K, M, noise = s.users, s.antennas, s.noise_power
    variance = 2 * K * noise * power / M + K * noise**2 / (M * s.paths)
    misses = abs(10 * np.log10(_noise_variances(r.scheme, first_tap) / variance))
    sentence = (
        f"It misses by {misses[0]:.0f} dB for user 1, who leads the block in which the line of "
        f"sight adds up, and by at most {misses[1:].max():.1f} dB for the others."
    )
    return Outcome(misses.max() < 1, sentence, f"by at most {misses.max():.1f} dB for any user")


variance_formula = rule(
    "The variance formula describes the noise in each user's CFO estimate.",
    "IV",
    "The simulated variance is within 1 dB of the formula's for every user. As in the paper, the "
    "formula takes the variance of the taps, which leaves out a fixed one.",
    "04_proposed.html#how-accurate-is-the-cfo",
    Change("a random phase of the first tap", partial(_variance_formula, first_tap="random")),
)(partial(_variance_formula, first_tap="geometric"))


@cache
def _plain_inverse(scheme: str | ris.Scheme) -> float:
    """The median NMSE in dB that the noise alone leaves after (16), at 50 drawn sets of CFOs."""
    frame, rng = ris.get_scheme(scheme).frame(_PAPER), np.random.default_rng(0)
    body, K = np.arange(frame.subcarriers), frame.users
    gains = [
        np.sum([abs(invert(frame.matrix(b, cfo, body))) ** 2 for b in range(K)]) / K**2
        for cfo in rng.uniform(-0.5, 0.5, (50, K))
    ]
    typical = np.median(np.nan_to_num(gains, nan=np.inf))
    return float(10 * np.log10(typical * _PAPER.noise_power / _PAPER.paths))


@rule(
    "Suitable pilots make the least-squares matrix invertible.",
    "IV",
    "With each leader, the matrix of (15) has full rank in double precision, at 10 sets of CFOs.",
    "04_proposed.html#the-plain-inverse-fails",
)
def invertible(r: Reading) -> Outcome:
    frame, rng = ris.get_scheme(r.scheme).frame(_PAPER), np.random.default_rng(0)
    body, K = np.arange(frame.subcarriers), frame.users
    rank = min(
        np.linalg.matrix_rank(frame.matrix(b, cfo, body))
        for cfo in rng.uniform(-0.5, 0.5, (10, K))
        for b in range(K)
    )
    nmse = _plain_inverse(r.scheme)
    figure = f"{nmse:+.0f} dB".replace("-", "−") if nmse < 200 else "over +200 dB"
    beside = (
        f"With noise, its plain inverse leaves an NMSE of {figure}. That is why we add a ridge."
    )
    return Outcome(rank == len(body), f"Its rank is {rank} of {len(body)}.", beside=beside)


@rule(
    "Estimating the CFOs costs little beside estimating the channel.",
    "V",
    "Under 10% of the multiplications, by the paper's orders.",
    _ORDERS,
)
def cheap_cfo(r: Reading) -> Outcome:
    M, R = 1000, 64
    share = M * R / ris.paper_operations(3, M, R, 32)["proposed"]
    steps = ris.multiplications(3, M, R, 32)["proposed"]
    beside = f"In our own count they take {steps['correlate'] / sum(steps.values()):.2%}."
    return Outcome(share < 0.1, f"The CFOs take {share:.3%} of the multiplications.", beside=beside)


def _cost(r: Reading, elements: int) -> Outcome:
    counts = ris.paper_operations(3, 1000, elements, 32)
    ratio = counts["proposed"] / min(counts.values())
    sentence = f"At R = {elements}, the method costs {ratio:.2f} times as much as the cheapest."
    return Outcome(ratio < 1.1, sentence, f"{ratio:.2f} times at R = {elements}")


costs_converge = rule(
    "The three methods' costs converge when R is far above N.",
    "V",
    "Eqs. (20)-(22) lie within 10% at R = 100 N.",
    _ORDERS,
)(partial(_cost, elements=9600))

no_extra_cost = rule(
    "The method needs no extra computation.",
    "abstract",
    "Eq. (20) is within 10% of the cheapest method, at the paper's R = 64.",
    _ORDERS,
    Change("a far larger surface", partial(_cost, elements=9600)),
)(partial(_cost, elements=64))


class _Counted(Objective):
    """An objective that counts how many settings it is asked to evaluate."""

    evaluations = 0

    def value(self, field: Array) -> float:
        self.evaluations += 1
        return super().value(field)

    def along(self, rest: Array, path: int, options: Array) -> Array:
        self.evaluations += len(options)
        return super().along(rest, path, options)


@cache
def _live_searches(optimizer: str) -> Array:
    """The worst of five channels, off the mirror direction, where there is something to find."""
    s, rows = ris.Scenario(bs_y_m=0), []
    short = Settings.of(s.replace(pgm_tolerance=1e-5))  # as in the stored rates
    long = Settings.of(s.replace(pgm_tolerance=1e-12, pgm_iterations=1000))

    def climb(f: Objective, phases: Array, settings: Settings) -> tuple[Array, list[float]]:
        if optimizer == "ones":
            return phases, [f.value(f.field(phases))]
        return search(optimizer, f, phases, settings, None)[:2]

    for seed in range(5):
        h = ris.tone_channels(ris.draw_channel(s, seed)).astype(complex)
        f, grid_f, ones = _Counted(h, 10.0), _Counted(h, 10.0), np.ones(s.paths, complex)
        phases, history = climb(f, ones, short)
        searched = search("elementwise", grid_f, ones, short, None)[1][-1]
        work, loss = f.evaluations / grid_f.evaluations, 1 - history[-1] / searched
        phases, rest = climb(f, phases, long)
        slope = (f.gradient(f.field(phases)) * phases.conj())[1:]
        tangent = np.linalg.norm(slope.imag) / np.linalg.norm(slope)
        rows.append(((np.diff(history + rest) < 0).sum(), tangent, work, loss))
    return np.array(rows).max(axis=0)


@rule(
    "The PGM only climbs, and ends at a stationary point.",
    "VI",
    "On five channels no step goes down, and under 1% of the last gradient lies along the "
    "constraint, when it runs on for 1000 steps, or to a relative gain of 10⁻¹².",
    "06_pgm.html#the-algorithm",
)
def pgm_climbs(r: Reading) -> Outcome:
    falls, tangent, _, _ = _live_searches(r.optimizer)
    climbs = f"{falls:.0f} steps go downhill" if falls else "No step goes downhill"
    ends = "is flat" if tangent < 0.01 else "still rises"
    sentence = f"{climbs}, and where the search ends, the objective {ends} along the constraint."
    return Outcome(falls == 0 and tangent < 0.01, sentence)


@rule(
    "The PGM needs far less work than a grid search.",
    "abstract, VI",
    "On five channels it comes within 1% of the element-by-element search, on under 10% of the "
    "evaluations. Both stop at a relative gain of 10⁻⁵.",
    "06_pgm.html#against-grid-search",
)
def pgm_is_cheap(r: Reading) -> Outcome:
    _, _, work, loss = _live_searches(r.optimizer)
    sentence = f"It needs at most {work:.1%} of a grid search's evaluations."
    return Outcome(work < 0.1 and loss < CLOSE_RATE, sentence)


@rule(
    "The PGM reaches the rate of a grid search.",
    "abstract, VII, conclusion",
    "Off the mirror direction it loses under 1% of the mean rate, against an exhaustive search at "
    "R = 2, and against one element at a time at R = 64.",
    "07_results.html#achievable-rate",
)
def pgm_reaches_the_grid(r: Reading) -> Outcome:
    def share(optimizer: str, grid: str, **size: int) -> Measured:
        rate = partial(r.rate, "rate_perfect", "printed", **size)
        return rate(optimizer=optimizer) / rate(optimizer=grid)

    large, idle = (share(name, "elementwise", **LARGE) for name in (r.optimizer, "ones"))
    small = share(r.optimizer, "exhaustive", elements=2)
    sentence = (
        f"It gets {large:.1%} of the achievable rate of a search over 16 phases for each "
        f"element, with the base station placed so that a flat mirror gets {idle:.0%}."
    )
    return Outcome(min(small.low, large.low) > 1 - CLOSE_RATE, sentence)


# On its numerical results (section VII and the conclusion)


TDMA_UNIT_DB = 20 * math.log10(2)
"""The paper's TDMA has twice the subcarriers, and so CFOs of half the hertz for the same error."""

_CFO, _CHANNEL = "07_results.html#cfo-error", "07_results.html#channel-error"
_RATE, _BER = "07_results.html#achievable-rate", "07_results.html#bit-errors"
_MOVING = "13_moving.html#the-claim-of-the-paper"
_AT_SPEED = "The paper's system, 30 m/s"
_FALLS = "The median falls by over 0.5 dB from M = 20 to 100, and from R = 16 to 64."
_SHRINKS = "By over 1 dB, from (M, R) = (20, 16) to (100, 64)."
_WORKING = (
    "at an Eb/N0 of 14 and 18 dB after combining. The better of the two links must work: at 18 dB, "
    "its BER is under 0.02."
)


def _falls_with_size(r: Reading, metric: str) -> Outcome:
    small, usual, large = (r.error(metric, stat="median", **size) for size in (SMALL, {}, LARGE))
    with_r, with_m = small - usual, usual - large
    sentence = (
        f"The median error falls by {with_r:dB} with four times the elements, and by {with_m:dB} "
        "with five times the antennas."
    )
    return Outcome(with_r.low > 0.5 and with_m.low > 0.5, sentence)


def _gap(r: Reading, metric: str, **size: Any) -> Measured:
    gap = r.error(metric, **size) - r.error(metric, "tdma", **size)
    return gap - TDMA_UNIT_DB if metric == "cfo_nmse" else gap


def _beside(gap: Measured) -> str:
    return f"{abs(gap.value):.1f} dB {'above' if gap.value > 0 else 'below'}"


def _gap_shrinks(r: Reading, metric: str) -> Outcome:
    small, large = _gap(r, metric, **SMALL), _gap(r, metric, **LARGE)
    sentence = (
        f"The error is {_beside(small)} TDMA's at M = 20 and R = 16, and {_beside(large)} it at "
        f"M = 100 and R = 64."
    )
    return Outcome((small - large).low > 1, sentence)


def _close_to_tdma(r: Reading, metric: str) -> Outcome:
    gap = _gap(r, metric, **LARGE)
    sentence = f"With 100 antennas and 64 elements, its error is {_beside(gap)} TDMA's."
    beside = {
        "cfo_nmse": f"In hertz, it is {_beside(Measured(gap.values + TDMA_UNIT_DB))} TDMA's.",
        "cir_nmse": "That SNR makes every estimate poor.",
    }
    return Outcome(gap.high < CLOSE_DB, sentence, _beside(gap), beside[metric])


def _levels_off(r: Reading, metric: str, snr_db: int, scheme: str | None, **size: int) -> Outcome:
    low, high = (r.error(metric, scheme, "median", snr_db=x, **size) for x in (snr_db, snr_db + 10))
    sentence = (
        f"From {snr_db} to {snr_db + 10} dB of SNR, the median error falls by {low - high:dB}."
    )
    is_flat = (low - high).high < CLOSE_DB
    # An estimate that has failed altogether is flat too. For the CFOs, guessing zero gives 1/K.
    works = high.high < USEFUL_DB - 10 * math.log10(3) * (metric == "cfo_nmse")
    return Outcome(is_flat and works, sentence, f"by {low - high:dB}")


cfo_falls = rule("The CFO error falls with M and R.", "VII", _FALLS, _CFO)(
    partial(_falls_with_size, metric="cfo_nmse")
)
cfo_gap_shrinks = rule(
    "The gap to TDMA in CFO error shrinks as M and R grow.",
    "VII",
    f"{_SHRINKS} The errors are those of Fig. 7.",
    _CFO,
)(partial(_gap_shrinks, metric="cfo_nmse"))
cfo_is_close = rule(
    "At large M and R the CFO error is close to TDMA's.",
    "VII",
    "At most 3 dB above it, with TDMA's error in its own subcarrier spacings, as in the paper.",
    _CFO,
)(partial(_close_to_tdma, metric="cfo_nmse"))


@rule(
    "At large M and R, interference rather than noise sets the CFO error.",
    "VII",
    "The median falls by under 3 dB from 20 to 30 dB SNR.",
    "04_proposed.html#timing-offsets",
    WITH_OFFSETS,
)
def cfo_has_a_floor(r: Reading) -> Outcome:
    return _levels_off(r, "cfo_nmse", 20, None, **LARGE)


channel_falls = rule("The channel error falls with M and R.", "VII", _FALLS, _CHANNEL)(
    partial(_falls_with_size, metric="cir_nmse")
)
channel_gap_shrinks = rule(
    "The gap to TDMA in channel error shrinks as M and R grow.", "VII", _SHRINKS, _CHANNEL
)(partial(_gap_shrinks, metric="cir_nmse"))
channel_is_close = rule(
    "At large M and R the channel error is close to TDMA's.",
    "VII, conclusion",
    "At most 3 dB above that of the paper's TDMA.",
    _CHANNEL,
    Change("an SNR that counts all paths", "SNR of all paths"),
)(partial(_close_to_tdma, metric="cir_nmse"))


@rule("TDMA estimates the channel better.", "VII", "Its NMSE is lower, and both work.", _CHANNEL)
def tdma_is_better(r: Reading) -> Outcome:
    gap = _gap(r, "cir_nmse")
    return Outcome(gap.low > 0 and is_useful(r), f"The method's error is {_beside(gap)} TDMA's.")


@rule(
    "The method estimates the channel better than OFDMA.",
    "abstract, VII, conclusion",
    "OFDMA's NMSE is higher, with the estimator (6) and no feedback, as we read the paper.",
    _CHANNEL,
    Change("multi-user least squares for OFDMA", "OFDMA, multi-user LS"),
)
def beats_ofdma(r: Reading) -> Outcome:
    gap = r.error("cir_nmse") - r.error("cir_nmse", "ofdma")
    return Outcome(gap.high < 0, f"Its error is {_beside(gap)} OFDMA's.", _beside(gap))


@rule(
    "Interference between users is what holds OFDMA back.",
    "VII",
    "It has a floor: the median falls by under 3 dB from 20 to 30 dB SNR.",
    _CHANNEL,
)
def ofdma_has_a_floor(r: Reading) -> Outcome:
    beside = (
        "The paper blames what the CFO estimates miss. The floor is there with the true CFOs too, "
        "since it comes from their differences (chapter 3)."
    )
    return _levels_off(r, "cir_nmse", 20, "ofdma")._replace(beside=beside)


@rule(
    "At a Rician factor of 4 dB, multipath interference outweighs the noise in the channel error.",
    "VII",
    "The median falls by under 3 dB from 10 to 20 dB SNR, at M = 100.",
    "07_results.html#the-line-of-sight",
)
def multipath_dominates(r: Reading) -> Outcome:
    beside = (
        "That is the paper's own κ. It claims the same up to 12 dB, where the noise has the larger "
        "share."
    )
    return _levels_off(r, "cir_nmse", 10, None, **LARGE)._replace(beside=beside)


@rule(
    "As the Rician factor κ grows, the channel error is flat, then falls, then is flat again.",
    "VII",
    "At M = 100 the median changes by under 1.5 dB from κ = −10 to −4 dB, falls by over 3 dB up to "
    "14 dB, and changes by under 1.5 dB up to 20 dB.",
    "07_results.html#the-line-of-sight",
)
def three_regions(r: Reading) -> Outcome:
    at = [r.error("cir_nmse", stat="median", antennas=100, kappa_db=k) for k in (-10, -4, 14, 20)]
    first, fall, last = at[0] - at[1], at[1] - at[2], at[2] - at[3]
    flat = all(-1.5 < x.low and x.high < 1.5 for x in (first, last))
    sentence = (
        f"The median error falls by {first:dB} at first, then by {fall:dB}, then by {last:dB}."
    )
    return Outcome(flat and fall.low > 3, sentence)


def _lost(share: Measured) -> str:
    return "under 0.01%" if share.value < 1e-4 else f"{share:.2%}"


@rule(
    "With the method's estimate, the achievable rate approaches the optimum as M and R grow.",
    "VII",
    "Off the mirror direction, the loss against perfect CSI shrinks from (M, R) = (20, 4) to "
    "(100, 64), and ends under 1%.",
    _RATE,
)
def rate_approaches(r: Reading) -> Outcome:
    small, large = (
        shortfall(r.rate("rate", **size), r.rate("rate_perfect", "tdma", **size))
        for size in ({"elements": 4}, LARGE)
    )
    sentence = f"It loses {_lost(small)} of the rate in the small system, and {_lost(large)} "
    sentence += "in the large."
    return Outcome((small - large).low > 0 and large.high < CLOSE_RATE, sentence)


@rule(
    "At large R every method's rate is close to the grid search's.",
    "VII",
    "Off the mirror direction, each loses under 1% at (M, R) = (100, 64).",
    _RATE,
)
def every_rate_is_close(r: Reading) -> Outcome:
    grid = r.rate("rate_perfect", "printed", optimizer="elementwise", **LARGE)
    shares = [r.rate("rate", name, **LARGE) / grid for name in (None, "tdma", "ofdma")]
    apart = max(abs(x.value - 1) for x in shares)
    sentence = f"The method, TDMA and OFDMA all come within {apart:.2%} of that rate."
    return Outcome(min(x.low for x in shares) > 1 - CLOSE_RATE, sentence)


@rule(
    "With many elements, a long frame outlasts the coherence time.",
    "III, VII",
    "The paper names no speed. At our 30 m/s and 10 MHz, TDMA's NMSE rises by over 3 dB.",
    _MOVING,
)
def long_frames_age(r: Reading) -> Outcome:
    moving = load("decoders")["cir_nmse_trials"].sel(case=_AT_SPEED, scheme="tdma")[0]
    rise = statistic(moving, "mean").in_db() - MAIN.error("cir_nmse", "tdma")
    return Outcome(rise.low > 3, f"At 30 m/s, TDMA's mean error rises by {rise:dB}.")


@cache
def _worth_at_speed() -> str:
    """What the saving of pilots is worth to moving users, in words."""
    best = load("decoders").sel(case=_AT_SPEED, stat="mean").max("data_blocks")
    estimated, learned = (
        float(best[x].sel(scheme="printed") / best[x].sel(scheme="tdma"))
        for x in ("usable_rate", "travelling_rate")
    )
    return (
        f"For users at 30 m/s, its spectral efficiency is {estimated:.0%} of TDMA's if the decoder "
        f"takes its gains from the estimate, and {learned:.0%} if it learns them (chapter 13)."
    )


@rule(
    "Of the three methods, it has the best pilot resource efficiency.",
    "VII",
    "The paper concludes this from a count of pilots: it must need fewer than both baselines.",
    "05_complexity.html#pilot-overhead",
)
def best_use_of_pilots(r: Reading) -> Outcome:
    ours, ofdma, tdma = map(pilot_count, (r.scheme, "ofdma", "tdma"))
    sentence = f"It needs {ours} pilots, against OFDMA's {ofdma} and TDMA's {tdma}."
    return Outcome(ours < min(ofdma, tdma), sentence, beside=_worth_at_speed())


def _cost_off_the_mirror(r: Reading) -> Outcome:
    ber = under_choice("Off the mirror direction", "wrong_bits", "mean", "printed")
    perfect = r.bers("tdma", "ber_perfect")[1]  # at one Eb/N0 after combining, any place has this
    return Outcome(ber.low > 2 * perfect.high, "", f"the BER is {ber:.2g}")


@rule(
    "Even a small channel error costs much performance.",
    "abstract",
    "We take the method's own error as a small one. By the paper's two measures, it "
    "must cost over 1% of the rate, or double the BER at 18 dB after combining.",
    _BER,
    Change("the base station off the mirror direction", _cost_off_the_mirror),
)
def small_errors_cost(r: Reading) -> Outcome:
    lost = shortfall(r.rate("rate"), r.rate("rate_perfect", "tdma"))
    ber, perfect = r.bers()[1], r.bers("tdma", "ber_perfect")[1]
    sentence = (
        f"The method's error loses {_lost(lost)} of the rate, and raises the BER from "
        f"{perfect:.2g} to {ber:.2g}."
    )
    beside = "The paper blames the RIS phases. But the loss is an angle that tracking takes off."
    return Outcome(lost.low > CLOSE_RATE or ber.low > 2 * perfect.high, sentence, beside=beside)


def _against(r: Reading, rival: str, name: str) -> tuple[list[Measured], bool, str]:
    """Return the method's BERs over a rival's, whether either link works, and the BERs in words."""
    ours, theirs = r.bers(), r.bers(rival)
    works = min(ours[1].high, theirs[1].high) < WORKING_BER
    words = (
        "At 14 and 18 dB after combining, the method's BERs are {:.2g} and {:.2g}, against {}'s "
        "{:.2g} and {:.2g}."
    )
    ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
    return ratios, works, words.format(*ours, name, *theirs)


@rule("TDMA has a lower BER than the method.", "VII", f"It is lower {_WORKING}", _BER)
def tdma_has_fewer_errors(r: Reading) -> Outcome:
    ratios, works, sentence = _against(r, "tdma", "TDMA")
    return Outcome(works and is_useful(r) and all(x.low > 1 for x in ratios), sentence)


@rule("The method's BER is similar to TDMA's.", "conclusion", f"At most twice, {_WORKING}", _BER)
def similar_ber(r: Reading) -> Outcome:
    ratios, works, sentence = _against(r, "tdma", "TDMA")
    return Outcome(works and all(x.high < 2 for x in ratios), sentence)


@rule("The method has a lower BER than OFDMA.", "abstract, VII", f"It is lower {_WORKING}", _BER)
def fewer_errors_than_ofdma(r: Reading) -> Outcome:
    ratios, works, sentence = _against(r, "ofdma", "OFDMA")
    joint = under_choice("OFDMA, multi-user LS", "wrong_bits", "mean", "ofdma")
    beside = f"With multi-user least squares, OFDMA has {joint:.1g} at 18 dB."
    return Outcome(works and all(x.high < 1 for x in ratios), sentence, beside=beside)
