"""The metrics that `simulate` can measure. A new one is a function here, and a row of `_TABLE`.

A metric is a function of one trial, and uses only the members that yours could.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array, squared_distance, stack
from ..draws import complex_normal
from ..model.motion import doppler_hz
from ..scenario import Scenario
from ..transmission import detection
from ..transmission.detection import decoded_rate, fitted, pilot_tones, tracked_phase
from ..transmission.searches import loudest_phases

Realization = Any  # that class needs this file for its method `metric`

SAMPLED_BLOCKS = (8, 48)
"""With tracking or motion, a rate is taken from evenly spread data blocks: four for each period of
the Doppler frequency, within these limits. Too few flatter it, most of all a rate near zero."""

DECODED_BLOCKS = 16
"""`usable_rate` is a mean over the blocks, so a fixed number of them serves at any speed."""


def cfo_mse(one: Realization) -> float:
    """Mean over users of (ε̂ − ε)²."""
    return float(np.mean((one.estimated_cfo - one.cfo) ** 2))


def cfo_nmse(one: Realization) -> float:
    """The paper's η_ε: ‖ε̂ − ε‖² / (K ‖ε‖²)."""
    return float(cfo_mse(one) / np.sum(one.cfo**2))


def cir_nmse(one: Realization) -> float:
    """Mean over users and antennas of ‖Ĝ − G‖² / ‖G‖², with G as it is at time 0."""
    return float(np.mean(one.squared_error / one.channel_energy))


def reflected_nmse(one: Realization) -> float:
    """The cascaded-channel NMSE: `cir_nmse` without the direct path."""
    estimate, true = stack(one.estimate.g)[1:], stack(one.g)[1:]
    return float(np.mean(squared_distance(estimate, true) / squared_distance(true)))


def rate(one: Realization) -> float:
    """Achievable rate (23) in bit/s/Hz, of the true channel under phases from the estimate."""
    gains = abs(_true(one, _sampled_starts(one))) ** 2
    return detection.rate(one.scenario, gains) / (len(gains) if gains.ndim == 3 else 1)


def _sampled_starts(one: Realization, count: int = 0) -> Array:
    """The starts of `count` evenly spread data blocks, or of as many as the motion needs."""
    s, starts = one.scenario, one.data_starts
    periods = doppler_hz(s) * np.ptp(starts) / s.bandwidth_hz
    count = min(count or np.clip(math.ceil(4 * periods), *SAMPLED_BLOCKS), len(starts))
    return starts[(2 * np.arange(count) + 1) * len(starts) // (2 * count)]


def _believed(one: Realization) -> Array:
    """The responses (subcarrier, antenna) that the base station takes the data to meet."""
    return detection.comb_responses(one.effective_estimate)


def _true(one: Realization, starts: Array) -> Array:
    """The true ones. If the users move, there is one for each block that `starts` then."""
    moves = one.scenario.speed_mps and not one.has_perfect_csi
    return detection.comb_responses(one.effective_channel(starts if moves else 0))


class _SampledLink(NamedTuple):
    gains: Array  # (block, to subcarrier, from subcarrier)
    sent: Array  # the numbers of the points, (block, subcarrier)
    received: Array  # the combiner's output


def _sampled_link(one: Realization, starts: Array, phase: Array) -> _SampledLink:
    """Send symbols over the data blocks with these `starts`, at the training's SNR."""
    s, count = one.scenario, len(starts)
    gains = detection.block_gains(detection.combiner(_believed(one)), _true(one, starts), phase)
    sent = one.rng("symbols").integers(s.psk_order, size=(count, s.subcarriers))
    points = detection.psk(sent, s.psk_order).astype(gains.dtype)
    noise = complex_normal(one.rng("data noise"), *sent.shape) * math.sqrt(s.noise_power)
    return _SampledLink(gains, sent, (gains @ points[..., None])[..., 0] + noise)


def combining_rate(one: Realization) -> float:
    """Rate after maximum-ratio combining, if the receiver is told each subcarrier's mean gain."""
    s, starts = one.scenario, one.data_starts
    if (s.tracking or s.speed_mps) and not one.has_perfect_csi:
        starts = _sampled_starts(one)
        gains, sent, received = _sampled_link(one, starts, one.data_phase(starts))
        correction = tracked_phase(received, sent, s) if s.tracking else np.zeros(sent.shape)
        useful, distortion = detection.block_powers(gains, correction)
    else:
        weights, phase = detection.combiner(_believed(one)), one.data_phase(starts)
        useful, distortion = detection.combined_powers(weights, _true(one, starts), phase)
    return detection.rate(s, (useful / (1 + distortion / s.noise_power))[~pilot_tones(s)])


def net_rate(one: Realization) -> float:
    """`combining_rate` times the data's share of the airtime. It too is told the mean gains."""
    return combining_rate(one) * one.data_share


def usable_rate(one: Realization) -> float:
    """Spectral efficiency: `net_rate` if the receiver has only its estimate, pilots and data."""
    s: Scenario = one.scenario
    s = s.replace(tracking=True) if s.tracking is None else s
    starts, expected = _sampled_starts(one, DECODED_BLOCKS), np.linalg.norm(_believed(one), axis=1)
    gains, sent, received = _sampled_link(one, starts, one.residual_phase(starts))
    if not (np.isfinite(gains).all() and expected.all()):
        return math.nan
    assumed, error = np.tile(expected, (len(gains), 1)), np.ones(sent.shape)
    if s.tracking:
        pilots = detection.psk(sent[:, pilot_tones(s)], s.psk_order)
        assumed, error = fitted(received, pilots, expected, s)
    return decoded_rate(s, gains, assumed, error) * one.data_share


def ber(one: Realization) -> float:
    """Bit error rate of Gray PSK, at the noise of the pilots or at `ebn0_db`."""
    s, received = one.scenario, one.symbols()
    if not np.isfinite(received).all():
        return math.nan
    return detection.bit_errors(one.symbol_numbers(), received, s.psk_order) / detection.data_bits(
        s
    )


def array_gain(one: Realization) -> float:
    """Power after beamforming and combining with perfect CSI, over one path's at one antenna."""
    return float((abs(_believed(one.perfect)) ** 2).sum(axis=1).mean())


def power_share(one: Realization) -> float:
    """A user's power if the RIS serves it alone, whatever the optimizer, over perfect CSI's."""
    shares = []
    for known, true in zip(one.estimate.g, one.g, strict=True):
        known, true = (x.swapaxes(1, 2).reshape(-1, x.shape[1]) for x in (known, true))
        found, ideal = (np.sum(abs(true @ loudest_phases(x)) ** 2) for x in (known, true))
        shares.append(found / ideal)
    return float(np.mean(shares))


def cfo_crb(one: Realization) -> float:
    """Cramér-Rao bound on `cfo_mse`, for the samples from which the receiver takes the CFOs."""
    return float(one.unit_cfo_bound.mean() * one.scenario.noise_power)


def cir_crb(one: Realization) -> float:
    """Bound on `cir_nmse` for an unbiased estimator that knows the CFOs, on an ideal surface."""
    bound = (one.long or one).unit_channel_bound[:, None] / one.channel_energy
    return float(bound.mean() * one.scenario.noise_power)


# A result lists its metrics in this order.
_TABLE: dict[str, tuple[Callable[[Realization], float], str]] = {
    "cfo_mse": (cfo_mse, "error"),
    "cfo_nmse": (cfo_nmse, "error"),
    "cir_nmse": (cir_nmse, "error"),
    "reflected_nmse": (reflected_nmse, "error"),
    "rate": (rate, "rate"),
    "combining_rate": (combining_rate, "rate"),
    "ber": (ber, "bits"),
    "array_gain": (array_gain, "gain"),
    "cfo_crb": (cfo_crb, "error"),
    "cir_crb": (cir_crb, "error"),
    "net_rate": (net_rate, "rate"),
    "rate_perfect": (lambda one: rate(one.perfect), "rate"),
    "combining_rate_perfect": (lambda one: combining_rate(one.perfect), "rate"),
    "ber_perfect": (lambda one: ber(one.perfect), "bits"),
    "usable_rate": (usable_rate, "rate"),
    "power_share": (power_share, "gain"),
}
METRICS = {name: function for name, (function, _) in _TABLE.items()}
DEFAULT_METRICS = ("cfo_mse", "cfo_nmse", "cir_nmse")
BIT_METRICS = tuple(name for name, (_, kind) in _TABLE.items() if kind == "bits")
RATE_METRICS = tuple(name for name, (_, kind) in _TABLE.items() if kind == "rate")
PERFECT_METRICS = ("array_gain", *(name for name in METRICS if name.endswith("_perfect")))
ERRORS = tuple(name for name, (_, kind) in _TABLE.items() if kind == "error")
BOUNDS = ("cfo_crb", "cir_crb")


def named_metrics(metrics: Any) -> dict[str, Any]:
    """Return {name: function or built-in name}, from names, functions and dicts of functions."""
    named: dict[str, Any] = {}
    for item in metrics if checks.is_list(metrics) else [metrics]:
        if not callable(item) and not isinstance(item, Mapping):
            name = checks.choice("metric", item, METRICS)
            named[name] = name
            continue
        for name, f in ({checks.name_of(item): item} if callable(item) else item).items():
            if not callable(f) or name in (*METRICS, *named, "<lambda>"):
                taken = ", which is a built-in metric's" if name in METRICS else ""
                raise ValueError(
                    "A metric of your own must be a function with a name that no other has, as in "
                    f"metrics={{'worst': f}}. Got {f!r} with the name {name!r}{taken}."
                )
            named[str(name)] = f
    return named


def differing(metrics: list[str], new: Array, old: Array) -> list[str]:
    """Name the metrics in which two computations (metric, …) differ by more than rounding.

    Rounding adds to an error's amplitude, and decides its size after a nearly singular solve. It
    can also lead a phase search to another local maximum. So unless the channel errors agree to
    the last bit, which shows the same arithmetic, half of the other values may differ.
    """
    row = metrics.index("cir_nmse")
    rounds_alike = (old[row] > 0).any() and np.array_equal(new[row], old[row], equal_nan=True)
    found = []
    for name, ours, theirs in zip(metrics, new, old, strict=True):
        if name == "cfo_nmse":  # it is cfo_mse over the squared CFOs, which magnifies the rounding
            continue
        if name in ERRORS:
            ours, theirs = (np.sqrt(np.fmin(x, 100)) for x in (ours, theirs))  # NaN becomes 100
            is_same = np.allclose(ours, theirs, rtol=0.005, atol=1e-6)
        elif rounds_alike:
            is_same = np.allclose(ours, theirs, rtol=1e-3, atol=0, equal_nan=True)
        else:
            rtol, atol = (0.05, 1e-3) if name in BIT_METRICS else (0.01, 0)
            is_same = np.isclose(ours, theirs, rtol, atol, equal_nan=True).mean() >= 0.5
        found += [] if is_same else [name]
    return found
