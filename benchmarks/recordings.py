"""Reading recordings: false alarms, accuracy, the causes named, time and memory."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import ris_lib as ris
from ris_lib.draws import complex_normal

from .faults import FAULTS, NEED_REPEATS, faultless, outcome
from .timing import Row, fastest, peak_gb

ANCHORED = ris.get_scheme("anchored")
SCHEMES, SNRS, SEEDS = ("anchored", "printed", "tdma"), (0, 10, 20, 30), 20
KINDS = ("named", "no guess", "wrong", "silent")


def good_recordings() -> Iterator[Row]:
    """Faultless recordings through the front end."""
    alarms, losses_db = 0, []
    for scheme, snr_db in itertools.product(SCHEMES, SNRS):
        ratios = []
        for seed in range(5 * snr_db, 5 * snr_db + SEEDS):
            take = faultless(scheme, snr_db, seed)
            said, error = take.read(samples := take.record())
            alarms += bool(said)
            ratios.append(error / take.aligned_error(samples))
        losses_db.append(np.mean(10 * np.log10(ratios)))
    count, loss = len(losses_db) * SEEDS, max(losses_db)
    what = "Faultless recordings through a front end, three schemes, 0 to 30 dB"
    yield Row(f"{what}: false alarms", f"{alarms} of {count}", "< 1%", alarms < count / 100)
    what = "The same: worst mean loss against aligned samples"
    yield Row(what, f"{loss:+.1f} dB", "≤ 1", loss <= 1)


def faulty_recordings() -> Iterator[Row]:
    """Each fault on four sites for `anchored`, and on one for the others. Also write the table."""
    lines = [
        "| Fault | Cost, dB | True cause | No guess | Wrong cause | Silent |",
        "|---" * 6 + "|",
    ]
    everything = []
    for fault in FAULTS:
        cases = [("anchored", seed) for seed in range(4)]
        cases += [] if fault in NEED_REPEATS else [("printed", 4), ("tdma", 5)]
        everything += (found := [outcome(fault, *case) for case in cases])
        counts = Counter(kind for kind, _ in found)
        cost = f"{np.median([cost for _, cost in found]):z.0f}"
        lines.append(f"| {' | '.join([fault, cost, *(str(counts[x] or '') for x in KINDS)])} |")
    Path(__file__).parents[1].joinpath("book/results/faults.md").write_text(
        "\n".join([*lines, ""]), "utf-8"
    )
    missed = sum(kind == "silent" and cost > 6 for kind, cost in everything)
    wrong, count = sum(kind == "wrong" for kind, _ in everything), len(everything)
    yield Row(
        "Faults that cost over 6 dB and pass silently", f"{missed} of {count}", "0", not missed
    )
    yield Row("Faults that get a wrong cause", f"{wrong} of {count}", "< 5%", wrong < count / 20)


def long_recordings() -> Iterator[Row]:
    """One antenna's raw file, with the frame at its end."""
    s, rng = ris.Scenario(antennas=1), np.random.default_rng(0)
    noise = 0.3 * complex_normal(rng, 1_250_000)
    frame = ris.receive(
        ANCHORED.frames(s)[0], ris.draw_channel(s, rng), [0.1, -0.2, 0.3], 0.09, rng
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{pieces}.bin") for pieces in (10, 100)]
        for path in paths:
            with path.open("wb") as file:
                for piece in [noise] * int(path.stem) + [frame[0], noise[:500]]:
                    piece.astype(np.complex64).tofile(file)
        search = partial(ris.estimate_recording, scheme=ANCHORED, scenario=s, progress=False)
        short, long = fastest(*(partial(search, path) for path in paths))
        read = f"ris.estimate_recording({str(paths[1])!r}, 'anchored', ris.Scenario(antennas=1))"
        peak = peak_gb(f"assert {read}.start == 125_000_000")
    ratio = long / short
    yield Row(
        "A recording of 1 GB against 0.1 GB", f"{ratio:.1f} times as long", "≤ 12", ratio <= 12
    )
    yield Row("Memory to search the recording of 1 GB", f"{peak:.2f} GB", "≤ 1", peak <= 1)
