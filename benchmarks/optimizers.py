"""The phase optimizers, beside pymanopt's conjugate gradient."""

import time
from collections.abc import Iterator

import numpy as np
import pymanopt

import ris_lib as ris
from ris_lib.transmission.searches import Objective

from .timing import Row


def conjugate_gradient(h: np.ndarray, snr: float) -> float:
    """Return the objective that pymanopt reaches from all ones, with its default settings."""
    f, circle = Objective(h, snr), pymanopt.manifolds.ComplexCircle(h.shape[1] - 1)

    @pymanopt.function.numpy(circle)
    def cost(x: np.ndarray) -> float:
        return -f.value(f.field(np.r_[1, x]))

    @pymanopt.function.numpy(circle)
    def gradient(x: np.ndarray) -> np.ndarray:
        return -2 * f.gradient(f.field(np.r_[1, x]))[1:]

    problem = pymanopt.Problem(circle, cost, euclidean_gradient=gradient)
    optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0)
    return -optimizer.run(problem, initial_point=np.ones(h.shape[1] - 1, complex)).cost


def optimizers() -> Iterator[Row]:
    """Mean objective and time over 20 channels of each kind."""
    methods = {
        "best": lambda h: ris.optimize_phases(h, 10.0, "best").objective,
        "the PGM": lambda h: ris.optimize_phases(h, 10.0, "pgm").objective,
        "pymanopt": lambda h: conjugate_gradient(h, 10.0),
    }
    for kind, change in (
        ("Off the mirror direction", {"bs_y_m": 0}),
        ("No line of sight", {"kappa_db": -np.inf}),
    ):
        value, seconds = dict.fromkeys(methods, 0.0), dict.fromkeys(methods, 0.0)
        for seed in range(20):
            g = ris.draw_channel(ris.Scenario(antennas=100, **change), np.random.default_rng(seed))
            h = ris.tone_channels(g).astype(complex)
            for name, method in methods.items():
                began = time.perf_counter()
                value[name] += method(h)
                seconds[name] += time.perf_counter() - began
        for rival in ("the PGM", "pymanopt"):
            lead = value["best"] / value[rival] - 1
            met = lead >= -1e-7  # a tie is within the rounding of single precision
            yield Row(f"{kind}: objective of `best` against {rival}", f"{lead:+z.3%}", "≥ 0", met)
        share = seconds["best"] / seconds["pymanopt"]
        yield Row(
            f"{kind}: time of `best` over pymanopt's", f"{share:.2f}", "≤ 1/3", share <= 1 / 3
        )
        yield Row(
            f"{kind}: time of `best` over the PGM's", f"{seconds['best'] / seconds['the PGM']:.2f}"
        )
