"""Speed and memory of the Monte-Carlo engine."""

import importlib.util
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import ris_lib as ris
from ris_book import site
from ris_book.studies import CANYON_1024, FIGURES, PAPER_TRIALS
from ris_lib.engine.plan import Plan
from ris_lib.engine.trial import run_trials

from .timing import Row, fastest, peak_bytes, peak_gb, printed_number

ROOT = Path(__file__).parents[1]
LARGE = ris.Scenario(antennas=100)
_run = partial(ris.simulate, schemes="printed", progress=False)
_floor = partial(np.random.default_rng(0).standard_normal, 2_500_000, np.float32)
"""The unit of all times: drawing one trial's normals."""


def floors() -> Iterator[Row]:
    """One trial in floors, beside the plain file and Sionna."""
    rng, n, sweep = np.random.default_rng(0), 8, {"snr_db": range(0, 31, 5)}
    every_metric = {"scenario": LARGE.replace(pgm_tolerance=1e-5), "metrics": ["rate", "ber"]}
    floor, one, seven, whole, plain = fastest(
        lambda: [_floor().size for _ in range(n)],
        lambda: _run(LARGE, trials=n),
        lambda: _run(LARGE, sweep=sweep, trials=n),
        lambda: _run(**every_metric, trials=n),
        lambda: ris.paper.trial("printed", rng, antennas=LARGE.antennas),
        rounds=15,  # many short rounds, so that each call meets a quiet spell
    )
    yield Row("One floor", f"{floor / n * 1e3:.0f} ms")
    yield Row("One `printed` trial", f"{one / floor:.2f} floors", "≤ 1.5", one / floor <= 1.5)
    yield Row(
        "The same at seven SNRs", f"{seven / floor:.2f} floors", "≤ 4.5", seven / floor <= 4.5
    )
    what, slower = "Time of `paper.trial` over the engine's, with rate and BER", plain * n / whole
    yield Row(what, f"{slower:.1f} times", "≤ 20", slower <= 20)
    python = (
        sys.executable
        if importlib.util.find_spec("sionna")
        else ROOT / ".venv-crosscheck/bin/python"
    )
    if Path(python).exists():
        seconds = printed_number(ROOT / "crosscheck/sionna_link.py", python=python)
        yield Row("Sionna's time-domain channel, one frame", f"{seconds * n / floor:.0f} floors")


def short_frames() -> Iterator[Row]:
    """A trial of `refresh` includes its earlier frame."""
    run = partial(_run, ris.Scenario(profile="two_hop"), metrics="reflected_nmse", trials=40)
    short, long = fastest(*(partial(run, schemes=x) for x in ("refresh", "anchored")), rounds=3)
    what = "A `refresh` trial against an `anchored` one, at M = 20"
    yield Row(what, f"{short / long:.1f} times", "≤ 5", short / long <= 5)


def by_direction() -> Iterator[Row]:
    """One estimate of `angular` on the large ray-traced surface, with its check of the channel."""
    g, rng = ris.load_channels(CANYON_1024).g[0], np.random.default_rng(0)
    s, angular = ris.Scenario(3, 16, 1024, g.shape[3], -5), ris.get_scheme("angular")
    received = ris.receive(angular.frames(s)[0], g, [0.1, -0.2, 0.3], s.noise_power, rng)
    floor, one = fastest(
        _floor,
        partial(angular.estimate, received, s),
        rounds=5,
    )
    what = "One `angular` estimate from 51 blocks, at R = 1024 and M = 16"
    yield Row(what, f"{one / floor:.0f} floors", "≤ 50", one / floor <= 50)
    peak = peak_gb(
        f"ris.simulate({{'transmit_dbm': 23}}, 'angular', trials=1, channels={str(CANYON_1024)!r})"
    )
    yield Row("Memory of such a trial", f"{peak:.2f} GB", "≤ 1", peak <= 1)


def realistic() -> Iterator[Row]:
    """One trial of chapter 14's system, with motion, one crystal and the longest frame."""
    fields = site.after("One-bit training") | site.SHORT_FRAMES | {"elements": 1024}
    s = ris.Scenario(**fields, long_frame="anchored")
    floor, three = fastest(
        _floor,
        partial(_run, s, schemes="held", metrics="usable_rate", trials=3),
        rounds=3,
    )
    what, floors = "A trial of chapter 14 with `anchored`, at R = 1024", three / 3 / floor
    yield Row(what, f"{floors:.0f} floors", "≤ 50", floors <= 50)


def every_sample() -> Iterator[Row]:
    """The receiver "whole": its cost, and how that grows."""
    whole = ris.Scenario(receiver="whole")
    changes = ({"receiver": "own"}, {}, {"elements": 256}, {"antennas": 80})
    runs = [partial(_run, whole.replace(**x), schemes="printed", trials=6) for x in changes]
    own, *times = fastest(*runs, rounds=4)
    what = 'A `printed` trial with `receiver="whole"` against its own, at M = 20'
    yield Row(what, f"{times[0] / own:.1f} times", "≤ 10", times[0] / own <= 10)
    usual = peak_bytes(runs[1])
    for words, run, seconds in zip(("R", "M"), runs[2:], times[1:], strict=True):
        longer, larger = seconds / times[0], peak_bytes(run) / usual
        figure = f"{longer:.1f} times as long, {larger:.1f} times the memory"
        yield Row(
            f"The same receiver at four times {words}", figure, "≤ 5", max(longer, larger) <= 5
        )


def paper() -> Iterator[Row]:
    """All that `make paper` runs, over the paper's 5000 realizations."""
    plans = [Plan(**study.arguments()) for study in FIGURES.values()]
    floor, *pairs = fastest(_floor, *(partial(run_trials, plan, 0, 2) for plan in plans), rounds=6)
    cost = np.dot(pairs, [study.trials for study in FIGURES.values()]) / 2 / PAPER_TRIALS / floor
    what = f"All the paper's figures, for each of {PAPER_TRIALS} realizations"
    yield Row(what, f"{cost:.0f} floors", "≤ 42", cost <= 42)


def long_sweep() -> Iterator[Row]:
    """The memory of a sweep over R, against that of its largest point."""
    swept, largest = (
        peak_gb(f"ris.simulate(None, 'printed', {{'elements': {x}}}, 1, progress=False)")
        for x in ("range(8, 1025, 8)", "[1024]")
    )
    what = "Memory for 128 values of R up to 1024, against the largest alone"
    yield Row(what, f"{swept / largest:.1f} times", "≤ 1.7", swept / largest <= 1.7)


def scaling() -> Iterator[Row]:
    """Workers, trials and antennas."""
    _run(LARGE, trials=8, workers=2)  # starts the workers
    two, one = fastest(*(partial(_run, LARGE, trials=80, workers=w) for w in (2, 1)), rounds=6)
    yield Row(
        "Two workers against one", f"{one / two:.2f} times as fast", "≥ 1.7", one / two >= 1.7
    )
    cases = {
        "5000 trials against 500, at M = 20": (
            partial(_run, trials=500),
            partial(_run, trials=5000),
            1,
        ),
        "1000 antennas against 100": (
            partial(_run, LARGE, trials=8),
            partial(_run, LARGE.replace(antennas=1000), trials=8),
            8,  # its arrays need fresh pages, whose cost varies widely on a virtual machine
        ),
    }
    for what, (usual, tenfold, rounds) in cases.items():
        short, long = fastest(usual, tenfold, rounds=rounds)
        yield Row(what, f"{long / short:.1f} times as long", "≤ 12", long / short <= 12)


def footprint() -> Iterator[Row]:
    """Peak memory and import time, each in a new process."""
    for trials in (1, 4):
        schemes = ["printed", "tdma", "ofdma", "anchored"]
        peak = peak_gb(f"ris.simulate(ris.Scenario(3, 1000, 256), {schemes}, trials={trials})")
        yield Row(
            f"Memory at M = 1000, R = 256: four schemes, `trials={trials}`",
            f"{peak:.2f} GB",
            "≤ 2",
            peak <= 2,
        )
    (seconds,) = fastest(
        lambda: subprocess.run([sys.executable, "-c", "import ris_lib"], check=True), rounds=3
    )
    yield Row("Starting Python and importing `ris_lib`", f"{seconds:.2f} s", "< 1", seconds < 1)
