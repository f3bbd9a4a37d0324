"""The paper's checkable claims, each with a rule that turns our results into a verdict."""

import html
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from IPython.display import display

import ris_lib as ris

from .evidence import Measured, decibels, linear
from .stored import load

VERDICTS = ("reproduced", "reproduced under a stated reading", "not reproduced")
CLOSE_DB = 3.0
CLOSE_RATE = 0.01
_DEFAULT = {"antennas": 20, "elements": 64}
_SMALL, _LARGE = {"antennas": 20, "elements": 16}, {"antennas": 100, "elements": 64}
_STATS = ("median", "mean")


class Reading(NamedTuple):
    """One way to understand a claim, our figure for it, and whether the rule holds."""

    name: str
    figure: str
    holds: bool


@dataclass(frozen=True)
class Claim:
    """A claim in our words, where the paper makes it, and where the book shows it."""

    text: str
    source: str
    rule: str
    link: str
    readings: list[Reading]

    @property
    def verdict(self) -> str:
        """Reproduced if the rule holds under every reading, and not if under none."""
        held = [reading.holds for reading in self.readings]
        return VERDICTS[0 if all(held) else 1 if any(held) else 2]


def _above(name: str, x: Measured, limit: float = 0) -> Reading:
    return Reading(name, x.text(), x.low > limit)


def _below(name: str, x: Measured, limit: float = CLOSE_DB) -> Reading:
    return Reading(name, x.text(), x.high < limit)


def _loss(name: str, rate: Measured, best: Measured) -> Reading:
    loss = (best - rate) / best
    return Reading(name, loss.text("%", 3, 100), loss.high < CLOSE_RATE)


def _snr(metric: str, stat: str, scheme: str, snr_db: float = 10, **size: int) -> Measured:
    return decibels("snr", metric, stat, scheme, snr_db=snr_db, **(size or _DEFAULT))


def _gap(metric: str, stat: str, **size: int) -> Measured:
    return _snr(metric, stat, "proposed", **size) - _snr(metric, stat, "tdma", **size)


def _gains_with_size(metric: str, scheme: str) -> list[Reading]:
    def total(elements: int) -> Measured:
        return decibels("snr_total", metric, "median", scheme, elements=elements)

    default = _snr(metric, "median", scheme)
    return [
        _above(f"{scheme}, M", default - _snr(metric, "median", scheme, **_LARGE)),
        _above(f"{scheme}, R, SNR per path", _snr(metric, "median", scheme, **_SMALL) - default),
        _above(f"{scheme}, R, total SNR", total(16) - total(64)),
    ]


def _method_claims() -> Iterator[Claim]:
    s, variances = ris.Scenario(), load("variance").cfo_variance.values.tolist()
    nmse = {v: decibels("variance", "cir_nmse", "mean", "ofdma_uncorrected", cfo_variance=v, **_DEFAULT) for v in variances}
    yield Claim(
        "A CFO variance of only 10⁻⁴ ruins OFDMA least squares; the error dwarfs the noise.", "abstract, III",
        "The mean NMSE is over 10 dB above that at 10⁻⁸.", "02_cfo_impact.html#the-error-against-the-cfo-variance",
        [_above("", nmse[1e-4] - nmse[1e-8], 10)],
    )  # fmt: skip
    step = min((nmse[b] - nmse[a] for a, b in zip(variances, variances[1:], strict=False)), key=lambda x: x.low)
    yield Claim(
        "That error grows with the CFO variance.", "III", "Even the smallest step from 10⁻⁸ to 10⁻³ is upward.",
        "02_cfo_impact.html#the-error-against-the-cfo-variance", [_above("", step)],
    )  # fmt: skip
    counted = ris.pilot_overhead(s.users, s.elements, s.taps)
    on_air = {name: ris.get_scheme(name).samples(s) for name in counted}
    per_user = on_air["tdma"] / (s.paths * s.users * s.taps)
    yield Claim(
        "In a block of given length, TDMA serves half as many users as OFDMA.", "III", "A TDMA user takes 2L samples.",
        "03_tdma.html#the-cost",
        [Reading("the formulas", f"{per_user:g}L", per_user == 2), Reading("the sentence, which swaps the two", f"{per_user:g}L", per_user == 0.5)],
    )  # fmt: skip
    counts = (("pilots only", counted), ("with prefixes", on_air))
    yield Claim(
        "The proposed pilots take half the samples of TDMA.", "IV, VII, conclusion", "The ratio is at most 0.5.",
        "05_complexity.html#pilot-overhead",
        [Reading(name, f"{n['proposed'] / n['tdma']:.2f}", n["proposed"] <= n["tdma"] / 2) for name, n in counts],
    )  # fmt: skip
    bare = ris.get_scheme("ofdma_uncorrected").samples(s)
    yield Claim(
        "CFO estimation adds no pilots, so the overhead is below OFDMA's.", "abstract, IV, VII",
        "No more samples on air than OFDMA without a CFO stage.", "05_complexity.html#pilot-overhead",
        [Reading("", f"{on_air['proposed']} against {bare}, or {on_air['ofdma']} with the stage", on_air["proposed"] <= bare)],
    )  # fmt: skip

    def fall(scheme: str, **size: int) -> Measured:
        return _snr("cfo_mse", "mean", scheme, 20, **size) - _snr("cfo_mse", "mean", scheme, 30, **size)

    printed = ris.simulate(s.replace(antennas=4), _as_printed(s), {"snr_db": [20, 30]}, 20)["cfo_mse"].sel(stat="mean")
    drop = 10 * np.log10(printed.values[0, 0] / printed.values[0, 1])
    yield Claim(
        "The CFOs are estimated accurately, free of other users' interference.", "abstract, IV",
        "No floor: the CFO MSE falls by over 9 dB from 20 to 30 dB SNR.", "04_proposed.html#the-lag",
        [_above("dividing by the true lag", fall("proposed"), 9), Reading("dividing by L, as printed (20 live trials)", f"{drop:z.1f} dB", drop > 9)],
    )  # fmt: skip

    def formula_db(power: float) -> float:
        K, M, paths, noise = s.users, s.antennas, s.paths, s.noise_power
        variance = 2 * K * noise * power / M + K * noise**2 / (M * paths)
        return 10 * np.log10((s.subcarriers / (2 * np.pi * s.prefix_length)) ** 2 * variance / (2 * paths**2))

    independent = decibels("kappa_tap", "cfo_mse", "mean", "proposed", kappa_db=s.kappa_db)
    misses = [
        ("E|g|², independent paths", independent - formula_db(1)),
        ("Var(g) as printed", independent - formula_db(1 / (1 + 10 ** (s.kappa_db / 10)))),
        ("E|g|², the paper's geometry", _snr("cfo_mse", "mean", "proposed") - formula_db(1)),
    ]
    yield Claim(
        "The variance formula describes the noise in the CFO estimate.", "IV", "The CFO MSE that follows from it is within 0.5 dB.",
        "04_proposed.html#the-variance-formula", [Reading(name, x.text(), max(-x.low, x.high) < 0.5) for name, x in misses],
    )  # fmt: skip
    singular = int(load("snr")["cir_nmse_undefined"].sel(scheme="proposed").sum())
    equal = ris.known_cfo_error(ris.get_scheme("proposed").frames(s.replace(users=2))[0], [0.1, 0.1], 1.0)
    yield Claim(
        "The pilots make the least-squares matrix invertible.", "IV", "No solve is singular.", "04_proposed.html#a-heavy-tail",
        [Reading("K = 3, drawn CFOs", f"{singular} singular trials", singular == 0),
         Reading("K = 2, equal CFOs", f"noise gain {equal.max():.3g}", bool(np.isfinite(equal).all()))],
    )  # fmt: skip


def _as_printed(s: ris.Scenario) -> ris.Scheme:
    proposed = ris.get_scheme("proposed")
    return ris.Scheme("as printed", proposed.frame, lambda seen: proposed.estimate_cfo(seen) * s.prefix_length / s.taps)


def _cost_claims() -> Iterator[Claim]:
    def spread(elements: int) -> float:
        counts = ris.paper_operations(3, 1000, elements, 32)
        return counts["proposed"] / min(counts.values())

    steps = ris.multiplications(3, 1000, 64, 32)["proposed"]
    share = steps["correlate"] / sum(steps.values())
    yield Claim(
        "Estimating the CFOs costs little beside estimating the channel.", "V", "Under 10% of the multiplications.",
        "05_complexity.html#counting-our-own-multiplications", [Reading("", f"{share:.2%}", share < 0.1)],
    )  # fmt: skip
    yield Claim(
        "The three methods' costs converge when R is far above N.", "V", "Eqs. (20)-(22) lie within 10% at R = 100 N.",
        "05_complexity.html#the-orders", [Reading("", f"{spread(9600):.2f} times the cheapest", spread(9600) < 1.1)],
    )  # fmt: skip
    yield Claim(
        "The proposed method needs no extra computation.", "abstract", "Eq. (20) is within 10% of the cheapest method.",
        "05_complexity.html#the-orders",
        [Reading(name, f"{spread(r):.2f} times", spread(r) < 1.1) for name, r in (("R = 64", 64), ("R = 100 N", 9600))],
    )  # fmt: skip
    channels = (ris.draw_channel(ris.Scenario(bs_y_m=0), np.random.default_rng(seed)) for seed in range(10))
    histories = [ris.optimize_phases(ris.tone_channels(g), 10.0).history for g in channels]
    falls, longest = sum((np.diff(h) < 0).sum() for h in histories), max(map(len, histories)) - 1
    yield Claim(
        "Every PGM iteration raises the objective.", "VI", "No fall, on 10 live off-specular channels.",
        "06_pgm.html#the-algorithm", [Reading("", f"{falls} falls", falls == 0)],
    )  # fmt: skip
    yield Claim(
        "The PGM needs far less work than a grid search.", "abstract, VI", "Under 1% as many iterations as grid points, on those channels.",
        "06_pgm.html#against-grid-search", [Reading("", f"at most {longest}, against 16⁶⁴", longest < 0.01 * 16**64)],
    )  # fmt: skip

    def exact(optimizer: str) -> Measured:
        return linear("exhaustive", "rate_perfect", "mean", "tdma", optimizer=optimizer)

    pgm, grid = (linear(study, "rate_perfect", "mean", "tdma", **_LARGE) for study in ("rate", "grid"))
    yield Claim(
        "The PGM reaches the rate of a grid search.", "abstract, VII, conclusion", "It loses under 1% of the mean rate.",
        "07_results.html#rate",
        [_loss("exhaustive, R = 2", exact("pgm"), exact("exhaustive")), _loss("element by element, R = 64", pgm, grid)],
    )  # fmt: skip


def _accuracy_claims() -> Iterator[Claim]:
    cfo, cir = "07_results.html#cfo-error", "07_results.html#channel-error"
    grows = "The median falls from M = 20 to 100, and from R = 16 to 64."
    yield Claim("The CFO error falls with M and R.", "VII", grows, cfo, _gains_with_size("cfo_nmse", "proposed") + _gains_with_size("cfo_nmse", "tdma"))
    for what, metric, link in (("CFO", "cfo_nmse", cfo), ("channel", "cir_nmse", cir)):
        shrink = [_above(stat, _gap(metric, stat, **_SMALL) - _gap(metric, stat, **_LARGE), 1) for stat in _STATS]
        yield Claim(f"The gap to TDMA in {what} error shrinks as M and R grow.", "VII", "By over 1 dB, from (20, 16) to (100, 64).", link, shrink)
        close = [_below(stat, _gap(metric, stat, **_LARGE)) for stat in _STATS]
        source = "VII" if what == "CFO" else "VII, conclusion"
        yield Claim(f"At large M and R the {what} error is close to TDMA's.", source, "Within 3 dB at (100, 64).", link, close)
    fall = _snr("cfo_nmse", "median", "proposed", 20, **_LARGE) - _snr("cfo_nmse", "median", "proposed", 30, **_LARGE)
    yield Claim(
        "At large M and R, interference rather than noise sets the CFO error.", "VII",
        "The median falls by under 3 dB from 20 to 30 dB SNR.", cfo, [_below("", fall)],
    )  # fmt: skip
    yield Claim("The channel error falls with M and R.", "VII", grows, cir, _gains_with_size("cir_nmse", "proposed"))
    yield Claim("TDMA estimates the channel better.", "VII", "Its NMSE is lower.", cir, [_above(stat, _gap("cir_nmse", stat)) for stat in _STATS])
    readings = [
        _above(f"{name}, {stat}", _snr("cir_nmse", stat, rival) - _snr("cir_nmse", stat, "proposed"))
        for name, rival in (("no feedback", "ofdma"), ("feedback", "ofdma_feedback"))
        for stat in _STATS
    ]
    total = [decibels("snr_total", "cir_nmse", "median", name, elements=64) for name in ("ofdma", "proposed")]
    readings.append(_above("no feedback, median, total SNR", total[0] - total[1]))
    yield Claim("The proposed method estimates the channel better than OFDMA.", "abstract, VII, conclusion", "OFDMA's NMSE is higher.", cir, readings)

    def regions(name: str, study: str, **where: str) -> Reading:
        at = {k: decibels(study, "cir_nmse", "median", "proposed", kappa_db=k, **where) for k in (-10, -4, 14, 20)}
        first, middle, last = at[-10] - at[-4], at[-4] - at[14], at[14] - at[20]
        flat = max(first.high, last.high, -first.low, -last.low) < 1.5
        return Reading(name, ", ".join(x.text() for x in (first, middle, last)), flat and middle.low > 3)

    yield Claim(
        "As κ grows, the channel error is flat, then falls, then is flat again.", "VII",
        "The median falls by under 1.5 dB from κ = −10 to −4 dB, by over 3 dB up to 14 dB, and by under 1.5 dB up to 20 dB.",
        "07_results.html#the-line-of-sight",
        [regions("SNR per path", "kappa"), regions("random first tap", "kappa_tap"),
         regions("total SNR", "kappa_snr", snr_reference="total"), regions("SNR of the scattered taps", "kappa_snr", snr_reference="scattered")],
    )  # fmt: skip


def _data_claims() -> Iterator[Claim]:
    def rate(scheme: str, metric: str = "rate", **size: int) -> Measured:
        return linear("rate", metric, "mean", scheme, **size)

    def loss(**size: int) -> Measured:
        best = rate("proposed", "rate_perfect", **size)
        return (best - rate("proposed", **size)) / best

    link, shrink = "07_results.html#rate", loss(antennas=20, elements=4) - loss(**_LARGE)
    yield Claim(
        "With the proposed estimate, the rate approaches the optimum as M and R grow.", "VII",
        "The loss against a perfect channel shrinks from (20, 4) to (100, 64).", link,
        [Reading("", f"by {shrink.text('%', 3, 100)}", shrink.low > 0)],
    )  # fmt: skip
    best = linear("grid", "rate_perfect", "mean", "tdma", **_LARGE)
    yield Claim(
        "At large R every method's rate is close to the grid search's.", "VII", "It loses under 1% at (100, 64).", link,
        [_loss(name, rate(name, **_LARGE), best) for name in ("proposed", "tdma", "ofdma")],
    )  # fmt: skip

    def ratio(worse: str, better: str, residual: bool = False) -> Measured:
        a, b = (decibels("ber", "ber", "mean", name, residual_cfo=residual, ebn0_db=-34) for name in (worse, better))
        return a - b

    link, data = "07_results.html#bit-errors", (("no CFO in the data", False), ("residual CFO", True))
    yield Claim(
        "TDMA has the lowest BER.", "VII", "The proposed method's is higher, at Eb/N0 = −34 dB.", link,
        [_above(name, ratio("proposed", "tdma", residual)) for name, residual in data],
    )  # fmt: skip
    yield Claim(
        "The proposed method's BER is similar to TDMA's.", "conclusion", "Within 3 dB (a factor of 2) at Eb/N0 = −34 dB.", link,
        [_below(name, ratio("proposed", "tdma", residual)) for name, residual in data],
    )  # fmt: skip
    yield Claim(
        "The proposed method has a lower BER than OFDMA.", "abstract, VII", "OFDMA's is higher, at Eb/N0 = −34 dB.", link,
        [_above(name, ratio(rival, "proposed")) for name, rival in (("no feedback", "ofdma"), ("feedback", "ofdma_feedback"))],
    )  # fmt: skip


def claims() -> list[Claim]:
    """Evaluate every claim."""
    return [*_method_claims(), *_cost_claims(), *_accuracy_claims(), *_data_claims()]


def show_verdicts() -> None:
    """Display the verdict table, with links that work from the landing page."""
    rows, every = [], claims()
    for claim in every:
        figures = "<br>".join(
            html.escape(f"{'✓' if r.holds else '✗'} {r.name}{': ' if r.name else ''}{r.figure}") for r in claim.readings
        )
        rows.append(
            f'<tr><td><a href="../notebooks/{claim.link}">{html.escape(claim.text)}</a> <small>({claim.source})</small></td>'
            f"<td><em>{html.escape(claim.rule)}</em><br>{figures}</td><td><b>{claim.verdict}</b></td></tr>"
        )
    verdicts = [claim.verdict for claim in every]
    tally = f"Of {len(every)} claims: " + "; ".join(f"{verdicts.count(v)} {v}" for v in VERDICTS) + "."
    head = "<tr><th>Claim (section of the paper)</th><th>Rule, and our figure [95% interval]</th><th>Verdict</th></tr>"
    page = f'<p>{tally}</p><div class="ris-table ris-verdicts"><table><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table></div>'
    display({"text/html": page, "text/plain": tally}, raw=True)
