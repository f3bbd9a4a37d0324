"""A benchmark's row, and how time is taken."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    """What was measured, its figure, its target if any, and whether that is met."""

    what: str
    figure: str
    target: str = ""
    met: bool = True


def fastest(*calls: Callable[[], object], rounds: int = 1) -> list[float]:
    """Return each call's shortest time. The calls alternate, so a busy spell hits them alike."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - began)
    return best


def peak_bytes(call: Callable[[], object]) -> int:
    """Return the most memory that a call's arrays take at once."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def printed_number(*arguments: object, python: object = sys.executable) -> float:
    """Run Python in a new process, and return the last number that it prints."""
    command = [str(part) for part in (python, *arguments)]
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1])


def peak_gb(statement: str) -> float:
    """Run a statement with `ris` in a new process, and return its peak memory."""
    unit = 1 if sys.platform == "darwin" else 1024
    script = f"import resource, ris_lib as ris; {statement}; print(resource.getrusage(0).ru_maxrss)"
    # A process starts with its parent's peak, so a small one stands between.
    launcher = "import subprocess, sys; subprocess.run(sys.argv[1:], check=True)"
    return printed_number("-c", launcher, sys.executable, "-c", script) * unit / 1e9
