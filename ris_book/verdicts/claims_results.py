"""The paper's claims about its numerical results (section VII and the conclusion)."""

import math
from functools import cache, partial

from ..studies.stored import load
from .evidence import Measured, statistic, under_choice
from .readings import LARGE, MAIN, SMALL, Reading
from .rules import (
    CLOSE_DB,
    CLOSE_RATE,
    USEFUL_DB,
    WITH_OFFSETS,
    WORKING_BER,
    Change,
    Outcome,
    is_useful,
    pilot_count,
    rule,
    shortfall,
)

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


def _gap(r: Reading, metric: str, **size: int) -> Measured:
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
