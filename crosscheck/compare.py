"""`make crosscheck`: compare ris_lib with Sionna, sdr and GNU Radio, and write the table."""

import math
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import sdr
import sionna.phy
from radio import gnuradio_version, recordings
from sionna.phy.channel import cir_to_time_channel
from sionna.phy.channel.tr38901 import TDL
from sionna_link import receive

import ris_lib as ris
from ris_lib.model import tdl

Row = tuple[str, float, float]


def gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the largest difference over the largest value."""
    return float(np.abs(np.subtract(ours, theirs)).max() / np.abs(theirs).max())


def links() -> Iterator[Row]:
    """Recover the truth from frames that the other libraries built."""
    s, rng = ris.Scenario(), np.random.default_rng(0)
    s = s.replace(snr_db=math.inf)
    g, cfo = ris.draw_channel(s, rng).astype(complex), rng.uniform(-0.5, 0.5, s.users)
    for name in ("tdma", "ofdma_feedback", "rotated", "anchored"):
        scheme = ris.get_scheme(name)
        frames = scheme.frames(s)
        parts = [receive(frames[0], g, cfo)]
        yield f"`{name}`: received samples", gap(ris.receive(frames[0], g, cfo), parts[0]), 1e-9
        if scheme.feedback:  # the CFO estimate needs only the first stage
            silence = np.zeros((s.antennas, frames[1].samples))
            correction = scheme.estimate(np.hstack([*parts, silence]), s).cfo
            parts.append(receive(frames[1], g, cfo - correction))
        found = scheme.estimate(np.hstack(parts), s)
        yield f"`{name}`: recovered CFOs", gap(found.cfo, cfo), 1e-9
        yield f"`{name}`: recovered channel", gap(found.g, g), 1e-7


def printed_waveform() -> Iterator[Row]:
    """The paper's waveform. Its receivers are not exact, so their estimates are compared too."""
    s, rng = ris.Scenario(), np.random.default_rng(1)
    g, cfo = ris.draw_channel(s, rng).astype(complex), rng.uniform(-0.5, 0.5, s.users)
    (frame,) = ris.get_scheme("printed").frames(s)
    ours, theirs = ris.receive(frame, g, cfo), receive(frame, g, cfo)
    yield "`printed`, `printed_slots`: received samples", gap(ours, theirs), 1e-9
    for name in ("printed", "printed_slots"):
        from_ours, found = (ris.get_scheme(name).estimate(y, s) for y in (ours, theirs))
        yield f"`{name}`: recovered CFOs", gap(found.cfo, cfo), 1e-9
        yield f"`{name}`: channel from their samples and ours", gap(from_ours.g, found.g), 1e-7
    sight = ris.draw_channel(s.replace(kappa_db=math.inf), rng).astype(complex)
    found = ris.get_scheme("printed_slots").estimate(receive(frame, sight, cfo), s)
    yield "`printed_slots`: recovered channel, without scattering", gap(found.g, sight), 1e-7


def formulas() -> Iterator[Row]:
    """Compare sequences and error rates with sdr's."""
    cases = [(n, q) for n in (7, 31, 32, 63, 64) for q in range(1, n) if math.gcd(n, q) == 1]
    worst = max(gap(ris.zadoff_chu(n, q), sdr.zadoff_chu_sequence(n, q)) for n, q in cases)
    yield f"{len(cases)} Zadoff-Chu sequences", worst, 1e-9
    # sdr counts the wrong bits around point 0 alone, which for 16-PSK is off in heavy noise.
    for order, low, high, limit in (
        (4, -4, 10, 1e-6),
        (8, -4, 10, 1e-6),
        (16, 8, 14, 1e-6),
        (16, -4, 8, 1e-2),
    ):
        ebn0_db = np.arange(low, high + 1.0, 2)
        ratio = ris.psk_ber(10 ** (ebn0_db / 10), order) / sdr.PSK(order).ber(ebn0_db)
        yield (
            f"{order}-PSK BER, point by point from {low} to {high} dB",
            gap(ratio, np.ones(1)),
            limit,
        )


def profiles() -> Iterator[Row]:
    """Compare the TDL tables, and the mean power of each sampled tap."""
    sionna.phy.config.seed = 0
    for name, (delays, powers_db) in tdl.RAYS.items():
        model = TDL(name[-1], 100e-9, 2e9, precision="double")
        powers = 10 ** (np.array(powers_db) / 10)
        powers[0] += 10 ** (tdl.LINE_OF_SIGHT_DB.get(name, -np.inf) / 10)
        tables = max(
            gap(100e-9 * np.array(delays), model.delays.numpy()),
            gap(powers / powers.sum(), model.mean_powers.numpy()),
        )
        yield f"{name}: delays and powers", tables, 1e-6
        taps = cir_to_time_channel(10e6, *model(20_000, 1, 10e6), -tdl.LEAD, 31 - tdl.LEAD).numpy()
        theirs = (abs(taps.reshape(-1, 32)) ** 2).mean(axis=0)
        g = ris.draw_channel(ris.Scenario(antennas=100, profile=name), np.random.default_rng(0))
        ours = (abs(g) ** 2).mean(axis=(0, 1, 2))
        yield f"{name}: tap powers, about 20 000 draws each", gap(ours, theirs / theirs.sum()), 0.04


def main() -> None:
    """Write the table, and fail if any figure is past its limit."""
    rows = [*links(), *printed_waveform(), *formulas(), *profiles()]
    tools = f"Sionna {version('sionna-no-rt')}, sdr {version('sdr')}"
    if gnuradio := gnuradio_version():
        rows += recordings()
    tools += f", GNU Radio {gnuradio}." if gnuradio else ". GNU Radio was not installed."
    lines = ["| Compared | Difference | Limit |", "|---|---|---|"]
    lines += [f"| {name} | {value:.0e} | {limit:.0e} |" for name, value, limit in rows]
    text = "\n".join([*lines, "", tools, ""])
    print(text)
    if failed := [name for name, value, limit in rows if not value < limit]:
        sys.exit(f"Past the limit: {'; '.join(failed)}")
    (Path(__file__).parents[1] / "book/results/crosscheck.md").write_text(text, "utf-8")


if __name__ == "__main__":
    main()
