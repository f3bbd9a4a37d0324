"""How the time and memory of reading a file grow with its size."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import savemat

import ris_lib as ris

from .timing import Row, fastest, peak_bytes


def channel_files() -> Iterator[Row]:
    """Hops as tones in a MATLAB file, which takes every step of the loader."""
    rng = np.random.default_rng(0)
    layout = "user_ris=a(user, element, realization, tone); ris_bs=b(antenna, element, tone)"
    with tempfile.TemporaryDirectory() as folder:
        loads = []
        for count in (40, 400):
            shapes = {"a": (3, 64, count, 4), "b": (20, 64, 5)}
            path = Path(folder, f"{count}.mat")
            savemat(path, {name: np.fft.fft(rng.normal(size=x), 64) for name, x in shapes.items()})
            loads.append(partial(ris.load_channels, path, layout))
        (short, long), (small, large) = fastest(*loads, rounds=8), map(peak_bytes, loads)
    figure = f"{long / short:.1f} times as long, {large / small:.1f} times the memory"
    met = max(long / short, large / small) <= 13
    yield Row("A channel file of 400 realizations against 40", figure, "≤ 13", met)
