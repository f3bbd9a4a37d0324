"""The paper's claims about its numerical results (section VII and the conclusion)."""

from collections.abc import Iterator

from .evidence import Measured, decibels, linear
from .rules import (
    CLOSE_RATE,
    DEFAULT,
    LARGE,
    SMALL,
    STATS,
    Claim,
    Reading,
    above,
    at_snr,
    below,
    fall_from,
    gap_to_tdma,
    rate_loss,
    shortfall,
)

_REPAIRED = "prefix repaired (rotated), median"


def _gains_with_size(metric: str, scheme: str) -> list[Reading]:
    def total(elements: int) -> Measured:
        return decibels("snr_total", metric, "median", scheme, elements=elements)

    default = at_snr(metric, "median", scheme)
    return [
        above(f"{scheme}, M", default - at_snr(metric, "median", scheme, **LARGE)),
        above(f"{scheme}, R, SNR per path", at_snr(metric, "median", scheme, **SMALL) - default),
        above(f"{scheme}, R, total SNR", total(16) - total(64)),
    ]


def accuracy_claims() -> Iterator[Claim]:
    cfo, cir = "07_results.html#cfo-error", "07_results.html#channel-error"
    grows = "The median falls from M = 20 to 100, and from R = 16 to 64."
    yield Claim(
        "The CFO error falls with M and R.",
        "VII",
        grows,
        cfo,
        _gains_with_size("cfo_nmse", "proposed") + _gains_with_size("cfo_nmse", "tdma"),
    )
    for what, metric, link in (("CFO", "cfo_nmse", cfo), ("channel", "cir_nmse", cir)):
        small, default, large = (
            gap_to_tdma(metric, "median", **x) for x in (SMALL, DEFAULT, LARGE)
        )
        means = gap_to_tdma(metric, "mean", **SMALL) - gap_to_tdma(metric, "mean", **LARGE)
        yield Claim(
            f"The gap to TDMA in {what} error shrinks as M and R grow.",
            "VII",
            "By over 1 dB, from R = 16 to 64 and from M = 20 to 100.",
            link,
            [
                above("both, median", small - large, 1),
                above("both, mean", means, 1),
                above("R alone, median", small - default, 1),
                above("M alone, median", default - large, 1),
            ],
        )
        close = [below(stat, gap_to_tdma(metric, stat, **LARGE)) for stat in STATS]
        close.append(below(_REPAIRED, gap_to_tdma(metric, "median", "rotated", **LARGE)))
        source = "VII" if what == "CFO" else "VII, conclusion"
        yield Claim(
            f"At large M and R the {what} error is close to TDMA's.",
            source,
            "Within 3 dB at (100, 64).",
            link,
            close,
        )
    yield Claim(
        "At large M and R, interference rather than noise sets the CFO error.",
        "VII",
        "The median falls by under 3 dB from 20 to 30 dB SNR.",
        cfo,
        [below("", fall_from("cfo_nmse", "median", "proposed", 20, **LARGE))],
    )
    yield Claim(
        "The channel error falls with M and R.",
        "VII",
        grows,
        cir,
        _gains_with_size("cir_nmse", "proposed"),
    )
    yield Claim(
        "TDMA estimates the channel better.",
        "VII",
        "Its NMSE is lower.",
        cir,
        [above(stat, gap_to_tdma("cir_nmse", stat)) for stat in STATS],
    )
    readings = [
        above(
            f"{name}, {stat}",
            at_snr("cir_nmse", stat, rival) - at_snr("cir_nmse", stat, "proposed"),
        )
        for name, rival in (("no feedback", "ofdma"), ("feedback", "ofdma_feedback"))
        for stat in STATS
    ]
    total = [
        decibels("snr_total", "cir_nmse", "median", name, elements=64)
        for name in ("ofdma", "proposed")
    ]
    readings.append(above("no feedback, median, total SNR", total[0] - total[1]))
    feedback = at_snr("cir_nmse", "median", "ofdma_feedback")
    readings.append(
        above(f"feedback, {_REPAIRED}", feedback - at_snr("cir_nmse", "median", "rotated"))
    )
    yield Claim(
        "The proposed method estimates the channel better than OFDMA.",
        "abstract, VII, conclusion",
        "OFDMA's NMSE is higher.",
        cir,
        readings,
    )

    yield Claim(
        "Interference between users is what holds OFDMA back.",
        "VII",
        "It has a floor: the median falls by under 3 dB from 20 to 30 dB SNR.",
        cir,
        [
            below(
                "no feedback, so the whole CFOs interfere",
                fall_from("cir_nmse", "median", "ofdma", 20),
            ),
            below(
                "feedback, so only the residual CFOs do, as the paper says",
                fall_from("cir_nmse", "median", "ofdma_feedback", 20),
            ),
        ],
    )
    yield Claim(
        "At κ = 4 dB, multipath interference outweighs the noise in the channel error.",
        "VII",
        "The median falls by under 3 dB from 10 to 20 dB SNR, at (100, 64).",
        cir,
        [below("", fall_from("cir_nmse", "median", "proposed", 10, **LARGE))],
    )

    def regions(name: str, study: str, **where: str) -> Reading:
        at = {
            k: decibels(study, "cir_nmse", "median", "proposed", kappa_db=k, **where)
            for k in (-10, -4, 14, 20)
        }
        first, middle, last = at[-10] - at[-4], at[-4] - at[14], at[14] - at[20]
        flat = max(first.high, last.high, -first.low, -last.low) < 1.5
        return Reading(
            name, ", ".join(x.text() for x in (first, middle, last)), flat and middle.low > 3
        )

    yield Claim(
        "As κ grows, the channel error is flat, then falls, then is flat again.",
        "VII",
        "The median falls by under 1.5 dB from κ = −10 to −4 dB, by over 3 dB up to 14 dB, and "
        "by under 1.5 dB up to 20 dB.",
        "07_results.html#the-line-of-sight",
        [
            regions("SNR per path", "kappa"),
            regions("random first tap", "kappa_tap"),
            regions("total SNR", "kappa_snr", snr_reference="total"),
            regions("SNR of the scattered taps", "kappa_snr", snr_reference="scattered"),
        ],
    )


def data_claims() -> Iterator[Claim]:
    def rate(scheme: str, metric: str = "rate", **size: int) -> Measured:
        return linear("rate", metric, "mean", scheme, **size)

    def loss(**size: int) -> Measured:
        return shortfall(rate("proposed", **size), rate("proposed", "rate_perfect", **size))

    link, shrink = "07_results.html#rate", loss(antennas=20, elements=4) - loss(**LARGE)
    yield Claim(
        "With the proposed estimate, the rate approaches the optimum as M and R grow.",
        "VII",
        "The loss against a perfect channel shrinks from (20, 4) to (100, 64).",
        link,
        [Reading("", f"by {shrink.text('%', 3, 100)}", shrink.low > 0)],
    )
    best = linear("grid", "rate_perfect", "mean", "tdma", **LARGE)
    yield Claim(
        "At large R every method's rate is close to the grid search's.",
        "VII",
        "It loses under 1% at (100, 64).",
        link,
        [rate_loss(name, rate(name, **LARGE), best) for name in ("proposed", "tdma", "ofdma")],
    )

    def ber(
        scheme: str, ebn0_db: float = -34, metric: str = "ber", residual: bool = False
    ) -> Measured:
        return decibels("ber", metric, "mean", scheme, residual_cfo=residual, ebn0_db=ebn0_db)

    link, ideal = "07_results.html#bit-errors", ber("tdma", metric="ber_perfect")
    lost = shortfall(rate("tdma", **DEFAULT), rate("tdma", "rate_perfect", **DEFAULT))
    yield Claim(
        "Even a small channel error costs much performance.",
        "abstract",
        "TDMA's estimate loses over 1% of the rate, or doubles the BER (3 dB) at Eb/N0 = −34 dB.",
        link,
        [
            Reading("rate", lost.text("%", 3, 100), lost.low > CLOSE_RATE),
            above("BER", ber("tdma") - ideal, 3),
            above("BER with the residual CFO", ber("tdma", residual=True) - ideal, 3),
        ],
    )
    gaps = [(f"Eb/N0 = −{-x} dB", ber("proposed", x) - ber("tdma", x)) for x in (-34, -30)]
    yield Claim(
        "TDMA has a lower BER than the proposed method.",
        "VII",
        "The ratio is above 0 dB, with no CFO in the data.",
        link,
        [above(*gap) for gap in gaps],
    )
    yield Claim(
        "The proposed method's BER is similar to TDMA's.",
        "conclusion",
        "Within 3 dB (a factor of 2), with no CFO in the data.",
        link,
        [below(*gap) for gap in gaps],
    )
    yield Claim(
        "The proposed method has a lower BER than OFDMA.",
        "abstract, VII",
        "OFDMA's is higher, at Eb/N0 = −34 dB with no CFO in the data.",
        link,
        [
            above(name, ber(rival) - ber("proposed"))
            for name, rival in (("no feedback", "ofdma"), ("feedback", "ofdma_feedback"))
        ],
    )
