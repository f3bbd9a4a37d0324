"""The paper's claims about its method, its cost and its optimizer (sections III to VI)."""

import itertools
from functools import cache, partial

import numpy as np

import ris_lib as ris
from ris_lib.arrays import Array
from ris_lib.estimation.solving import invert
from ris_lib.paper import complex_gaussian
from ris_lib.scenario import scattered_share
from ris_lib.transmission.objective import Objective
from ris_lib.transmission.searches import Settings, search

from ..studies.catalogue import STUDIES
from .evidence import Measured
from .readings import LARGE, Reading
from .rules import CLOSE_RATE, WITH_OFFSETS, Change, Outcome, pilot_count, rule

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
        noise = complex_gaussian(rng, (2, 50, *early.shape), s.noise_power)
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
    return np.max(rows, axis=0)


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
