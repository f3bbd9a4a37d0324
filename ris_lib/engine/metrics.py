"""What `simulate` can measure. Each metric gives one linear value for a trial and a cell."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array, stack
from ..estimation.shortcuts import PerPattern, to_paths
from ..scenario import data_block_count
from ..theory.bounds import cfo_bound, known_cfo_error
from ..transmission import data
from ..transmission.starts import loudest_phases
from ..transmission.tracking import pilot_tones
from .cell import Cell, airtime
from .trial import Trial

DEFAULT_METRICS = ("cfo_mse", "cfo_nmse", "cir_nmse")


def _energy(stacked: Array, reference: Array | None = None) -> Array:
    """Sum |stacked − reference|² over paths and taps, a cache-sized piece at a time."""
    _, users, taps, antennas = stacked.shape
    total, step = np.zeros((users, 2 * antennas)), max(1, 2**17 // stacked[0].size)
    for first in range(0, len(stacked), step):
        paths = slice(first, first + step)
        error = stacked[paths] - (0 if reference is None else reference[paths])
        squares = error.view(error.real.dtype)  # real and imaginary parts, side by side
        squares *= squares
        total += (np.ones(taps, squares.dtype) @ squares).sum(axis=0, dtype=float)
    return total[:, ::2] + total[:, 1::2]


def _channel_energy(trial: Trial, cell: Cell) -> Array:
    return trial.once(_energy, cell.keys["channel"], lambda: _energy(stack(trial.g(cell))))


def cfo_mse(trial: Trial, cell: Cell) -> float:
    """Mean over users of (ε̂ − ε)²."""
    return float(np.mean((trial.estimate(cell)[0] - trial.cfo(cell)) ** 2))


def cfo_nmse(trial: Trial, cell: Cell) -> float:
    """The paper's η_ε: ‖ε̂ − ε‖² / (K ‖ε‖²)."""
    return float(cfo_mse(trial, cell) / np.sum(trial.cfo(cell) ** 2))


def cir_nmse(trial: Trial, cell: Cell) -> float:
    """Mean over users and antennas of ‖Ĝ − G‖² / ‖G‖², with G as it is at time 0."""
    estimate = trial.estimate(cell)[1]
    if isinstance(estimate, PerPattern):
        error = _energy(estimate.values, trial.per_pattern(cell)) / cell.scenario.paths
    else:
        error = _energy(stack(estimate), stack(trial.g(cell)))
    return float(np.mean(error / _channel_energy(trial, cell)))


def reflected_nmse(trial: Trial, cell: Cell) -> float:
    """`cir_nmse` without the direct path."""
    estimate, true = stack(to_paths(trial.estimate(cell)[1]))[1:], stack(trial.g(cell))[1:]
    return float(np.mean(_energy(estimate, true) / _energy(true)))


def rate(trial: Trial, cell: Cell, perfect: bool = False) -> float:
    """The paper's rate (23) in bit/s/Hz: phases from the estimate, measured on the true channel."""
    return data.rate(cell.scenario, abs(trial.responses(cell, perfect)[1]) ** 2)


def combining_rate(trial: Trial, cell: Cell, perfect: bool = False) -> float:
    """The rate in bit/s/Hz after combining, if the receiver is told each tone's true mean gain."""
    s, (useful, distortion) = cell.scenario, trial.data_of(cell).powers(cell, perfect)
    return data.rate(s, (useful / (1 + distortion / s.noise_power))[~pilot_tones(s)])


def data_share(cell: Cell) -> float:
    """Return the data blocks' share of the airtime."""
    s, seldom = cell.scenario, cell.earlier or cell.long
    samples = data_block_count(s) * (s.subcarriers + s.prefix_length)
    share = samples / (samples + airtime(cell))
    if seldom is None:
        return share
    seldom_s = airtime(seldom) / s.bandwidth_hz
    needed_s, what = seldom_s, "the earlier frame"
    if cell.long:
        needed_s += (airtime(cell) + samples) / s.bandwidth_hz
        what = "the long frame, a short one and its data_blocks"
    if s.refresh_period_s <= needed_s:
        raise ValueError(
            f"refresh_period_s must be more than the {needed_s:.3g} s of {what}, got "
            f"{s.refresh_period_s}."
        )
    return share * (1 - seldom_s / s.refresh_period_s)


def net_rate(trial: Trial, cell: Cell) -> float:
    """`combining_rate` times the data's share of the airtime. It too is told the mean gains."""
    return measure("combining_rate", trial, cell) * data_share(cell)


def usable_rate(trial: Trial, cell: Cell) -> float:
    """Like `net_rate`, but the receiver knows only its estimate, its pilots and its decisions."""
    return trial.data_of(cell).decoded_rate(cell) * data_share(cell)


def ber(trial: Trial, cell: Cell, perfect: bool = False) -> float:
    """Bit error rate of Gray PSK at `ebn0_db`, or at the noise of the link budget."""
    sent, received = trial.symbols(cell, perfect)
    if not np.isfinite(received).all():
        return np.nan
    return data.bit_errors(sent, received, cell.scenario.psk_order) / data.data_bits(cell.scenario)


def array_gain(trial: Trial, cell: Cell) -> float:
    """Power after ideal phases and combining, over that of one path at one antenna."""
    return float((abs(trial.responses(cell, perfect=True)[1]) ** 2).sum(axis=1).mean())


def power_share(trial: Trial, cell: Cell) -> float:
    """A user's received power if the RIS serves it alone, over that with a perfect estimate."""
    estimate, shares = to_paths(trial.estimate(cell)[1]), []
    for known, true in zip(estimate, trial.g(cell), strict=True):
        known, true = (x.swapaxes(1, 2).reshape(-1, x.shape[1]) for x in (known, true))
        found, ideal = (np.sum(abs(true @ loudest_phases(x)) ** 2) for x in (known, true))
        shares.append(found / ideal)
    return float(np.mean(shares))


def cfo_crb(trial: Trial, cell: Cell) -> float:
    """Cramér-Rao bound on `cfo_mse`, for the samples from which the receiver takes the CFOs."""
    frame, cfo, receiver = cell.frames[0], trial.cfo(cell), cell.scenario.receiver
    if receiver == "whole":
        frame, cfo = cell.frames[-1], cfo * (not cell.scheme.feedback)
    bound = partial(cfo_bound, frame, trial.g(cell), cfo, 1.0, receiver)
    unit = trial.once(cfo_bound, (cell.keys["link"], frame, *cfo), bound)
    return float(unit.mean() * cell.scenario.noise_power)


def cir_crb(trial: Trial, cell: Cell) -> float:
    """Bound on `cir_nmse` for an unbiased estimator that knows the CFOs."""
    cell = cell.long or cell
    frame, cfo = cell.frames[-1], trial.cfo(cell) * (not cell.scheme.feedback)
    unit = trial.once(known_cfo_error, (frame, *cfo), lambda: known_cfo_error(frame, cfo, 1.0))
    return float(np.mean(unit[:, None] / _channel_energy(trial, cell)) * cell.scenario.noise_power)


_ERRORS = (cfo_mse, cfo_nmse, cir_nmse, reflected_nmse)
_MEASURED = (*_ERRORS, rate, combining_rate, ber, array_gain, cfo_crb, cir_crb, net_rate)
METRICS: dict[str, Callable[[Trial, Cell], float]] = {
    **{metric.__name__: metric for metric in _MEASURED},
    **{f"{m.__name__}_perfect": partial(m, perfect=True) for m in (rate, combining_rate, ber)},
    "usable_rate": usable_rate,
    "power_share": power_share,
}
BIT_METRICS, NET_METRICS = ("ber", "ber_perfect"), ("net_rate", "usable_rate")
RATE_METRICS = tuple(name for name in METRICS if "rate" in name)
SEARCHED_METRICS = (*RATE_METRICS, *BIT_METRICS, "array_gain")  # they follow the RIS phases
_LAST_STAGE = {
    **dict.fromkeys(("combining_rate", "combining_rate_perfect", *NET_METRICS), "symbols"),
    **dict.fromkeys(BIT_METRICS, "detection"),
}


def measure(name: str, trial: Trial, cell: Cell) -> float:
    """Return a metric, computed once for all the cells in which it must be the same."""
    scheme = None if name.endswith("_perfect") or name == "array_gain" else cell.scheme.name
    key = cell.keys[_LAST_STAGE.get(name, "phases")]
    return trial.once((name, key, scheme), None, lambda: METRICS[name](trial, cell))
