"""`make bench`: measure everything, and rewrite the table of the performance page."""

import itertools
import platform
import re
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ris_book.display import say
from ris_book.explorers import EXPLORERS
from ris_lib.engine.trial import one_thread
from ris_lib.engine.workers import cores

from . import corners
from .engine import (
    ROOT,
    by_direction,
    every_sample,
    floors,
    footprint,
    long_sweep,
    paper,
    realistic,
    scaling,
    short_frames,
)
from .files import channel_files
from .optimizers import optimizers
from .recordings import faulty_recordings, good_recordings, long_recordings
from .timing import Row, fastest


def explorers() -> Iterator[Row]:
    """The slowest setting of any explorer, from a slider's move to the finished image."""
    times = {}
    for name, explorer in EXPLORERS.items():
        explorer.render([slider.start for slider in explorer.sliders])  # as when the cell runs
        settings = itertools.product(*(slider.values for slider in explorer.sliders))
        times[name] = max(
            fastest(*(partial(explorer.render, values) for values in settings), rounds=2)
        )
    slowest = max(times, key=times.__getitem__)
    yield Row(
        f"Slowest explorer setting ({slowest})",
        f"{times[slowest]:.2f} s",
        "≤ 0.5",
        times[slowest] <= 0.5,
    )


def hardware() -> str:
    """Describe this machine."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text("utf-8")) if info.exists() else None
    return (
        f"Measured on {model[1] if model else platform.processor()} with {cores()} cores, "
        f"{platform.system()}, Python {platform.python_version()} and NumPy {np.__version__}."
    )


def main() -> None:
    """Print each row as it is measured, and fail if a target is missed."""
    lines, missed = ["| Measured | Figure | Target |", "|---|---|---|"], False
    with one_thread():
        files = (channel_files, good_recordings, faulty_recordings, long_recordings)
        engine = (floors, paper, every_sample, short_frames, by_direction, realistic)
        slowest = (corners.closed_forms, corners.memory_formula, corners.recording, corners.files)
        parts = (*engine, scaling, footprint, long_sweep, *files, *slowest, optimizers, explorers)
        for row in itertools.chain.from_iterable(part() for part in parts):
            lines.append(
                f"| {row.what} | {row.figure} | {row.target}{'' if row.met else ' (missed)'} |"
            )
            missed |= not row.met
            say(lines[-1])
    (ROOT / "book/results/benchmark.md").write_text(
        "\n".join([*lines, "", hardware(), ""]), "utf-8"
    )
    sys.exit("A target was missed." if missed else 0)


if __name__ == "__main__":
    main()
