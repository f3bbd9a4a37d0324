"""The channel model: `g[user, antenna, path, tap]`, with path 0 direct."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, unstack
from ..budget import LIGHT_SPEED, direct_gain_db, element_gain_db
from ..checks import instance
from ..scenario import Scenario, scattered_share
from . import tdl
from .geometry import grid_shape, hop_phases, line_of_sight, positions
from .hop import Hop, SparseHop, in_a_row, paper_taps

Drawn = list[tuple[Array, Array | None]]
"""All that is random in a channel: what each of its hops has drawn."""

TWO_HOPS = ("two_hop", "rays")


def tap_model(scenario: Scenario) -> tuple[Array, Array]:
    """Return a path's deterministic taps, and the (tap, ray) weights of its Rayleigh rays.

    With two hops, that describes the direct path alone.
    """
    s = scenario
    if s.profile in ("paper", *TWO_HOPS):
        return paper_taps(s.taps, scattered_share(s))
    return tdl.sampled(s.profile, s.delay_spread_ns * 1e-9 * s.bandwidth_hz, s.taps)


def _hop_models(s: Scenario) -> list[tuple[Array, Array]]:
    """The same for the hops to and from the RIS, whose convolution has L taps."""
    inward = max(s.taps // 2, 1)
    return [paper_taps(taps, scattered_share(s)) for taps in (inward, s.taps - inward + 1)]


def first_tap_phases(scenario: Scenario) -> Array:
    """Return the line of sight's phases (user, antenna, path), unless they are drawn."""
    phases = line_of_sight(scenario)
    return np.ones_like(phases) if scenario.first_tap == "equal" else phases


def user_gains(s: Scenario, modelled: bool = True) -> Array:
    """Return the amplitude of each (user, path). An element's has the mean power 1.

    A loaded channel is not `modelled`: its direct path already has its strength against an element.
    """
    gains = np.ones((s.users, s.paths))
    gains[:, 0] = 10 ** (s.direct_db / 20)
    if s.transmit_dbm is None:
        return gains
    element_db = element_gain_db(s)
    if modelled and s.direct_db > -math.inf:
        gains[:, 0] *= 10 ** ((direct_gain_db(s) - element_db) / 20)
    powers = 10 ** (element_db / 10)
    return gains * np.sqrt(powers / powers.mean())[:, None]


def path_gains(scenario: Scenario) -> Array:
    """Return the amplitude of each path, as its root mean square over the users."""
    return np.sqrt(np.mean(user_gains(scenario) ** 2, axis=0))


def tap_powers(scenario: Scenario) -> Array:
    """Return the mean power of each tap, summed over the paths."""

    def powers(fixed: Array, rays: Array) -> Array:
        return fixed**2 + (rays**2).sum(axis=1)

    one_path, gains = powers(*tap_model(scenario)), path_gains(scenario) ** 2
    if scenario.profile not in TWO_HOPS:
        return one_path * gains.sum()
    inward, outward = (powers(*model) for model in _hop_models(scenario))
    return one_path * gains[0] + np.convolve(inward, outward) * scenario.elements


class Powers(NamedTuple):
    """A channel's mean powers at one antenna."""

    taps: Array  # of each tap, summed over the paths
    element: Array  # of each user's path over one element
    direct: Array  # of each user's direct path, over that


def flattery_db(direct: Array, elements: int) -> float:
    """Return by how much `cir_nmse` lies below `reflected_nmse`, for equal errors on all paths."""
    return float(10 * np.log10((direct.max() + elements) / (1 + elements)))


def model_powers(s: Scenario) -> Powers:
    """Return those of the built-in model."""
    gains = user_gains(s) ** 2
    return Powers(tap_powers(s), gains[:, 1], gains[:, 0] / gains[:, 1])


def drawn_powers(channels: Iterable[Array]) -> Powers:
    """Return those of a few channels (user, antenna, path, tap) from any model.

    An LMMSE estimator drops a tap that it takes for empty, and the next draw may fill it. So every
    tap gets a floor: the amount by which the taps' powers differ from draw to draw.
    """
    power = np.array([np.mean(abs(g) ** 2, axis=1, dtype=float) for g in channels])
    by_tap = power.sum(axis=2).mean(axis=1)  # (draw, tap)
    taps = by_tap.mean(axis=0)
    if not taps.any():
        raise ValueError("channels must return a channel with some power, but returned only zeros.")
    floored = taps + abs(by_tap - taps).mean()
    by_path = power.sum(axis=3).mean(axis=0)  # (user, path)
    element = np.maximum(by_path[:, 1:].mean(axis=1), 1e-300)
    return Powers(floored * taps.sum() / floored.sum(), element, by_path[:, 0] / element)


def element_correlation(scenario: Scenario) -> Array:
    """Return ρ to the power of the number of grid steps between each two elements."""
    row, column = np.divmod(np.arange(scenario.elements), grid_shape(scenario.elements)[1])
    steps: Array = abs(row[:, None] - row) + abs(column[:, None] - column)
    return scenario.ris_correlation**steps


@lru_cache(maxsize=32)
def hops(s: Scenario) -> list[Hop]:
    """Return one hop for all paths, or three: the direct path, to the RIS, and from the RIS."""
    mixing = None
    if s.ris_correlation:
        values, vectors = np.linalg.eigh(element_correlation(s))
        values[values < 1e-12] = 0
        mixing = ((vectors * np.sqrt(values)) @ vectors.T).astype(np.float32)

    def hop(model: tuple[Array, Array], phases: Array, mixing: Array | None) -> Hop:
        phases = np.ones_like(phases) if s.first_tap == "equal" else phases
        return Hop(*model, phases.astype(np.complex64), mixing)

    if s.profile not in TWO_HOPS:
        return [hop(tap_model(s), line_of_sight(s).transpose(2, 0, 1), mixing)]
    (direct, inward, outward), (first, second) = hop_phases(s), _hop_models(s)
    three = [
        hop(tap_model(s), direct[None], None),
        hop(first, inward.T[:, :, None], mixing),
        hop(second, outward.T[:, None, :], mixing),
    ]
    if s.profile == "two_hop":
        return three
    _, elements, antennas = (x * s.carrier_hz / LIGHT_SPEED for x in positions(s))
    surface, array = elements[:, 1:], antennas[:, 0] - antennas[0, 0]
    ends = (np.zeros((1, 2)), array), (surface, np.zeros(1)), (surface, array)
    return [
        SparseHop(x.fixed, x.weights, x.phases, waves=s.rays, elements=at, antennas=along)
        for x, (at, along) in zip(three, ends, strict=True)
    ]


def draw_channel(scenario: Scenario, rng: np.random.Generator | int) -> Array:
    """Draw one channel in single precision, with axes (user, antenna, path, tap).

    `rng` is a generator or a seed.

    >>> draw_channel(Scenario(), np.random.default_rng(0)).shape
    (3, 20, 65, 32)
    """
    instance("scenario", scenario, Scenario)
    return channel_from(scenario, draw_rays(scenario, np.random.default_rng(rng)))


def draw_rays(s: Scenario, rng: np.random.Generator) -> Drawn:
    """Draw all that is random in a channel: unit Rayleigh rays, and any first-tap phases."""
    return [hop.draw(rng, s.first_tap == "random") for hop in hops(s)]


def with_last_hop_of(other: Drawn, drawn: Drawn) -> Drawn:
    """Return `drawn`, but with the `other`'s hop from the RIS to the base station, if any."""
    if len(drawn) == 1:
        return drawn
    (direct, to_surface, _), (_, _, from_surface) = drawn, other
    return [direct, to_surface, from_surface]


def channel_from(s: Scenario, drawn: Drawn) -> Array:
    """Return the channel that these rays make."""
    return unstack(joined(s, [hop.taps(*x) for hop, x in zip(hops(s), drawn, strict=True)]))


def joined(s: Scenario, taps: list[Array]) -> Array:
    """Put the hops' taps together, as (path, user, tap, antenna)."""
    g = taps[0] if len(taps) == 1 else np.concatenate([taps[0], in_a_row(*taps[1:])])
    scaled = slice(1 if s.transmit_dbm is None else None)  # the other gains are 1
    g[scaled] *= user_gains(s).T[scaled, :, None, None].astype(np.float32)
    return g


def draw_cfo(scenario: Scenario, rng: np.random.Generator) -> Array:
    """Return each user's CFO in subcarrier spacings: fixed, Gaussian or uniform."""
    if scenario.cfo is not None:
        return np.array(scenario.cfo)
    if scenario.cfo_variance is not None:
        return math.sqrt(scenario.cfo_variance) * rng.standard_normal(scenario.users)
    return 0.5 - rng.random(scenario.users)
