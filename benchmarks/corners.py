"""The calls that come nearest to being slow or large for their work."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import ris_book as book
import ris_lib as ris
from ris_lib import checks
from ris_lib.scenario import check_memory
from ris_lib.theory import prediction

from .timing import Row, fastest, peak_bytes

_trials = partial(ris.simulate, trials=5, progress=False)


def _predict(s: ris.Scenario, scheme: str) -> None:
    prediction._noise_gain.cache_clear()
    ris.predict(s, scheme)


def closed_forms() -> Iterator[Row]:
    """Each against five simulated trials of the same scheme."""
    wide, long, signs = (
        ris.Scenario(**x) for x in ({"elements": 512}, {"taps": 128}, {"patterns": "hadamard"})
    )
    g, cfo, printed = ris.draw_channel(signs, 0), [0.1, -0.2, 0.3], ris.get_scheme("printed")
    cases = (
        ("`predict` of `tdma` at R = 512", wide, "tdma", partial(_predict, wide, "tdma"), True),
        (
            "`required` antennas at L = 128",
            long,
            "printed",
            partial(ris.required, long, "antennas", -5),
            True,
        ),
        (
            "`required` SNR at L = 128",
            long,
            "printed",
            partial(ris.required, long, "snr_db", -5),
            False,
        ),
        (
            "`predict` of `rotated` at L = 128",
            long,
            "rotated",
            partial(_predict, long, "rotated"),
            False,
        ),
        (
            "`cfo_bound` with patterns of ±1",
            signs,
            "printed",
            lambda: ris.cfo_bound(printed.frame(signs), g, cfo, 0.1),
            False,
        ),
    )
    for what, s, scheme, call, has_target in cases:
        ratio = np.divide(*fastest(call, partial(_trials, s, scheme), rounds=2))
        yield Row(
            f"{what}, over five trials",
            f"{ratio:.1f}",
            "≤ 1" * has_target,
            ratio <= 1 or not has_target,
        )


def _guarded_bytes(s: ris.Scenario, **options: int) -> float:
    """The size that the memory guard takes a trial to have."""
    sizes, guard = [], checks.fits_memory
    checks.fits_memory = lambda what, size: sizes.append(size)
    try:
        check_memory(s, **options)
    finally:
        checks.fits_memory = guard
    return sizes[0]


def memory_formula() -> Iterator[Row]:
    """The trials that take most for their sizes."""
    cases = (
        (
            "`cfo_crb` at K = 12, M = 100",
            ris.Scenario(12, 100),
            "printed",
            "cfo_crb",
            {"matrices": 16},
        ),
        (
            "`refresh` at M = 250",
            ris.Scenario(antennas=250, profile="two_hop"),
            "refresh",
            (),
            {"channels": 2},
        ),
        (
            '`receiver="whole"` at L = 128',
            ris.Scenario(taps=128, receiver="whole"),
            "anchored",
            (),
            {},
        ),
    )
    for what, s, scheme, metrics, options in cases:
        peak = peak_bytes(partial(_trials, s, scheme, trials=1, metrics=metrics))
        ratio = peak / _guarded_bytes(s, **options)
        yield Row(
            f"Memory of {what}, over the formula's", f"{ratio:.1f}", "0.5 to 2", 0.5 <= ratio <= 2
        )


def recording() -> Iterator[Row]:
    """Finding and checking a frame, against the estimate from aligned samples."""
    s, scheme = ris.Scenario(taps=128), ris.get_scheme("anchored")
    y = ris.receive(scheme.frame(s), ris.draw_channel(s, 0), [0.1, -0.2, 0.3], s.noise_power, 0)
    search = partial(
        ris.estimate_recording, np.pad(y, [(0, 0), (999, 999)]), scheme, s, progress=False
    )
    ratio = np.divide(*fastest(search, partial(scheme.estimate, y, s)))
    yield Row("A recording at L = 128, over the estimate from aligned samples", f"{ratio:.1f}")


def files() -> Iterator[Row]:
    """A response with unused tones, and the figures of a long sweep."""
    taps, loads = np.random.default_rng(0).normal(size=(2, 4, 16, 8, 2)) @ [1, 1j], []
    with tempfile.TemporaryDirectory() as folder:
        for tones in (1024, 4096):
            response = np.fft.fft(taps, tones) * (abs(np.fft.fftfreq(tones)) < 0.42)
            np.savez(path := Path(folder, f"{tones}.npz"), H=response)
            loads.append(partial(ris.load_channels, path, "g=H(user, antenna, path, tone)"))
        few, many = fastest(*loads, rounds=3)
        sweep = {"antennas": range(1, 11), "snr_db": range(12)}
        result = _trials(ris.Scenario(2, 2, 3, 4), ["printed", "tdma"], sweep)
        (seconds,) = fastest(partial(book.export, result, Path(folder, "run")))
    yield Row(
        "Loading 4096 tones against 1024", f"{many / few:.1f} times as long", "≤ 6", many / few <= 6
    )
    yield Row("`export` of a sweep of 10 × 12, in 120 panels", f"{seconds:.1f} s")
