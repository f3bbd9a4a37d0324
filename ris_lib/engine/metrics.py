"""What `simulate` can measure.

A metric is a function of one trial, and uses only the members that yours could. `shared` just
saves computing it twice.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays import Array, squared_distance, stack
from ..draws import complex_normal
from ..propagation.motion import doppler_hz
from ..theory.bounds import cfo_bound, known_cfo_error
from ..transmission import data
from ..transmission.decoding import decoded_rate
from ..transmission.starts import loudest_phases
from ..transmission.tracking import fitted, pilot_tones, tracked_phase
from .arguments import Bound, arguments_for
from .memo import shared
from .steps import Steps

SAMPLED_BLOCKS = (8, 48)
"""With tracking or motion, a rate is taken from evenly spread data blocks: four for each period of
the Doppler frequency, within these limits. Too few flatter it, most of all a rate near zero."""

DECODED_BLOCKS = 16
"""`usable_rate` is a mean over the blocks, so a fixed number of them serves at any speed."""


def cfo_mse(one: Steps) -> float:
    """Mean over users of (ε̂ − ε)²."""
    return float(np.mean((one.estimated_cfo - one.cfo) ** 2))


def cfo_nmse(one: Steps) -> float:
    """The paper's η_ε: ‖ε̂ − ε‖² / (K ‖ε‖²)."""
    return float(cfo_mse(one) / np.sum(one.cfo**2))


@shared("training", keep_all=True)
def cir_nmse(one: Steps) -> float:
    """Mean over users and antennas of ‖Ĝ − G‖² / ‖G‖², with G as it is at time 0."""
    return float(np.mean(one.squared_error / one.channel_energy))


@shared("training", keep_all=True)
def reflected_nmse(one: Steps) -> float:
    """The cascaded-channel NMSE: `cir_nmse` without the direct path."""
    estimate, true = stack(one.estimate.g)[1:], stack(one.g)[1:]
    return float(np.mean(squared_distance(estimate, true) / squared_distance(true)))


@shared("phases", keep_all=True)
def rate(one: Steps) -> float:
    """Achievable rate (23) in bit/s/Hz, of the true channel under phases from the estimate."""
    return data.rate(one.scenario, abs(data.comb_responses(one.effective_channel())) ** 2)


def _believed(one: Steps) -> Array:
    """The responses (subcarrier, antenna) that the base station takes the data to meet."""
    return data.comb_responses(one.effective_estimate)


def _true(one: Steps, starts: Array) -> Array:
    """The true ones. If the users move, there is one for each block that `starts` then."""
    moves = one.scenario.speed_mps and not one.has_perfect_csi
    return data.comb_responses(one.effective_channel(starts if moves else 0))


class _SampledLink(NamedTuple):
    gains: Array  # (block, to subcarrier, from subcarrier)
    sent: Array  # the numbers of the points, (block, subcarrier)
    received: Array  # the combiner's output


def _sampled_link(one: Steps, count: int, residual_cfo: bool) -> _SampledLink:
    """Send symbols over `count` evenly spread data blocks, at the training's SNR."""
    s, starts = one.scenario, one.data_starts
    count = min(count, len(starts))
    starts = starts[(2 * np.arange(count) + 1) * len(starts) // (2 * count)]
    phase = one.residual_phase(starts) * residual_cfo
    gains = data.block_gains(data.combiner(_believed(one)), _true(one, starts), phase)
    sent = one.rng("symbols").integers(s.psk_order, size=(count, s.subcarriers))
    points = data.psk(sent, s.psk_order).astype(gains.dtype)
    noise = complex_normal(one.rng("data noise"), *sent.shape) * math.sqrt(s.noise_power)
    return _SampledLink(gains, sent, (gains @ points[..., None])[..., 0] + noise)


@shared("symbols", keep_all=True)
def combining_rate(one: Steps) -> float:
    """Rate after maximum-ratio combining, if the receiver is told each subcarrier's mean gain."""
    s, starts = one.scenario, one.data_starts
    if (s.tracking or s.speed_mps) and not one.has_perfect_csi:
        periods = doppler_hz(s) * np.ptp(starts) / s.bandwidth_hz
        count = np.clip(math.ceil(4 * periods), *SAMPLED_BLOCKS)
        gains, sent, received = _sampled_link(one, count, s.residual_cfo)
        correction = tracked_phase(received, sent, s) if s.tracking else np.zeros(sent.shape)
        useful, distortion = data.block_powers(gains, correction)
    else:
        weights = data.combiner(_believed(one))
        keeps_residual_cfo = s.residual_cfo and not one.has_perfect_csi
        phase = one.residual_phase(starts) if keeps_residual_cfo else None
        useful, distortion = data.combined_powers(weights, _true(one, starts), phase)
    return data.rate(s, (useful / (1 + distortion / s.noise_power))[~pilot_tones(s)])


def net_rate(one: Steps) -> float:
    """`combining_rate` times the data's share of the airtime. It too is told the mean gains."""
    return combining_rate(one) * one.data_share


@shared("symbols", keep_all=True)
def usable_rate(one: Steps) -> float:
    """Spectral efficiency: `net_rate` if the receiver has only its estimate, pilots and data."""
    s, expected = one.scenario, np.linalg.norm(_believed(one), axis=1)
    gains, sent, received = _sampled_link(one, DECODED_BLOCKS, residual_cfo=True)
    if not (np.isfinite(gains).all() and expected.all()):
        return math.nan
    assumed, error = np.tile(expected, (len(gains), 1)), np.ones(sent.shape)
    if s.tracking:
        pilots = data.psk(sent[:, pilot_tones(s)], s.psk_order)
        assumed, error = fitted(received, pilots, expected, s)
    return decoded_rate(s, gains, assumed, error) * one.data_share


@shared("detection", keep_all=True)
def ber(one: Steps) -> float:
    """Bit error rate of Gray PSK at `ebn0_db`, or at the noise of the link budget."""
    s, received = one.scenario, one.symbols()
    if not np.isfinite(received).all():
        return math.nan
    return data.bit_errors(one.symbol_numbers(), received, s.psk_order) / data.data_bits(s)


def array_gain(one: Steps) -> float:
    """Power after beamforming and combining with perfect CSI, over one path's at one antenna."""
    return float((abs(_believed(one.perfect)) ** 2).sum(axis=1).mean())


@shared("training", keep_all=True)
def power_share(one: Steps) -> float:
    """A user's power if the RIS serves it alone, whatever the optimizer, over perfect CSI's."""
    shares = []
    for known, true in zip(one.estimate.g, one.g, strict=True):
        known, true = (x.swapaxes(1, 2).reshape(-1, x.shape[1]) for x in (known, true))
        found, ideal = (np.sum(abs(true @ loudest_phases(x)) ** 2) for x in (known, true))
        shares.append(found / ideal)
    return float(np.mean(shares))


def _cfo_on_air(one: Steps) -> Array:
    """The CFOs in the last frame, if any feedback has worked perfectly."""
    return np.zeros_like(one.cfo) if one.scheme.feedback else one.cfo


@shared("link")
def _unit_cfo_bound(one: Steps) -> Array:
    if one.scenario.receiver == "whole":
        return cfo_bound(one.frame, one.g, _cfo_on_air(one), 1.0, "whole")
    return cfo_bound(one.frames[0], one.g, one.cfo, 1.0)


def cfo_crb(one: Steps) -> float:
    """Cramér-Rao bound on `cfo_mse`, for the samples from which the receiver takes the CFOs."""
    return float(_unit_cfo_bound(one).mean() * one.scenario.noise_power)


@shared("link")
def _unit_channel_bound(one: Steps) -> Array:
    return known_cfo_error(one.frame, _cfo_on_air(one), 1.0)[:, None] / one.channel_energy


def cir_crb(one: Steps) -> float:
    """Bound on `cir_nmse` for an unbiased estimator that knows the CFOs, on an ideal surface."""
    return float(_unit_channel_bound(one.long or one).mean() * one.scenario.noise_power)


# A result lists its metrics in this order. All but the "error"s follow the RIS phases.
_TABLE: dict[str, tuple[Callable[[Steps], float], str]] = {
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
    "power_share": (power_share, "error"),
}
METRICS = {name: function for name, (function, _) in _TABLE.items()}
DEFAULT_METRICS = ("cfo_mse", "cfo_nmse", "cir_nmse")
BIT_METRICS = tuple(name for name, (_, kind) in _TABLE.items() if kind == "bits")
RATE_METRICS = tuple(name for name, (_, kind) in _TABLE.items() if kind == "rate")
PERFECT_METRICS = ("array_gain", *(name for name in METRICS if name.endswith("_perfect")))
SEARCHED_METRICS = tuple(name for name, (_, kind) in _TABLE.items() if kind != "error")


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


def measure(metric: Any, one: Steps, parameters: dict[str, Any]) -> float:
    """Return the value of a function, with its swept `parameters`, or of a built-in metric."""
    if not callable(metric):
        return float(METRICS[metric](one))
    value = Bound(metric, **arguments_for(metric, parameters))(one)
    return float(checks.returned("A metric", metric, value, {}, real=True, finite=False))
