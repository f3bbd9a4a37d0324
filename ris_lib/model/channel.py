"""The channel models: they draw `g[user, antenna, path, tap]`, with path 0 direct.

A new model is a name in the scenario's `PROFILES`, and a branch of `tap_model` or of `hops`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, unstack
from ..checks import instance
from ..draws import complex_normal
from ..scenario import (
    LIGHT_SPEED,
    Scenario,
    direct_gain_db,
    element_gain_db,
    element_loss_db,
    places,
    scattered_share,
)
from . import tdl

# Positions, line-of-sight phases and path loss (the paper's section VII)


def grid_shape(elements: int) -> tuple[int, int]:
    """Rows (along z) and columns (along y) of the squarest full grid."""
    rows = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
    return rows, elements // rows


def _centred(count: int) -> Array:
    return np.arange(count) - (count - 1) / 2


def positions(scenario: Scenario) -> tuple[Array, Array, Array]:
    """Return where everything stands, as in the paper's Fig. 6.

    The RIS lies in the plane x = 0, around the origin, and its elements are numbered row by row.

    Returns
    -------
    users, elements, antennas : (user, 3), (element, 3), (antenna, 3)
        Their x, y and z in metres.
    """
    instance("scenario", scenario, Scenario)
    s, wavelength = scenario, LIGHT_SPEED / scenario.carrier_hz
    users = np.zeros((s.users, 3))
    users[:, :2] = places(s)[0]
    rows, columns = grid_shape(s.elements)
    elements = np.zeros((s.elements, 3))
    elements[:, 1] = np.tile(_centred(columns), rows)
    elements[:, 2] = np.repeat(_centred(rows), columns)
    antennas = np.tile([s.bs_x_m, s.bs_y_m, 0.0], (s.antennas, 1))
    antennas[:, 0] += _centred(s.antennas) * s.antenna_spacing * wavelength
    return users, elements * s.element_spacing * wavelength, antennas


def hop_phases(scenario: Scenario) -> tuple[Array, Array, Array]:
    """Return exp(−j2π · distance / λ) for (user, antenna), (user, element), (antenna, element)."""
    users, elements, antennas = positions(scenario)

    def hop(a: Array, b: Array) -> Array:
        length: Array = np.linalg.norm(a[:, None] - b[None], axis=-1)
        return np.exp(-2j * np.pi * length * scenario.carrier_hz / LIGHT_SPEED)

    return hop(users, antennas), hop(users, elements), hop(antennas, elements)


def line_of_sight(scenario: Scenario) -> Array:
    """Return exp(−j2π · path length / λ) with axes (user, antenna, path)."""
    direct, inward, outward = hop_phases(scenario)
    return np.concatenate([direct[..., None], inward[:, None] * outward[None]], axis=-1)


def path_loss_db(scenario: Scenario) -> Array:
    """Return the far-field loss over an element, 16π² d_k² d_B² / (G_t G_r A² cos θ_k cos θ_B).

    The distances d and the angles θ are those from the RIS to user k and to the base station. An
    element fills a square of the area A, `element_spacing` wavelengths wide, and reflects all that
    falls on it. At half a wavelength this is the paper's ρ_k. Only `transmit_dbm` makes use of it.

    Returns
    -------
    The loss (user,), in dB.
    """
    instance("scenario", scenario, Scenario)
    return element_loss_db(scenario)


# One hop: a line of sight, and Rayleigh rays that make up the other taps


def paper_taps(taps: int, scattered: float) -> tuple[Array, Array]:
    """Return the paper's deterministic taps, and the (tap, ray) weights of its Rayleigh rays."""
    first = np.arange(taps) == 0
    fading = ~first if taps > 1 else first  # a single tap is Rician
    return first * math.sqrt(1 - scattered), np.diag(fading * math.sqrt(scattered / fading.sum()))


@dataclass(frozen=True, eq=False)
class Hop:
    """What is fixed about a hop. `phases` (path, user, antenna) are those of its line of sight.

    `mixing` correlates the last paths, which are the elements.
    """

    fixed: Array
    weights: Array
    phases: Array
    mixing: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of (paths, users, rays, antennas) that it draws."""
        paths, users, antennas = self.phases.shape
        return paths, users, self.weights.shape[1], antennas

    def draw(self, rng: np.random.Generator, random_phases: bool) -> tuple[Array, Array | None]:
        """Draw its unit rays, and perhaps phases in place of the fixed ones."""
        rays = complex_normal(rng, *self.shape)
        if not random_phases:
            return rays, None
        return rays, np.exp(2j * np.pi * rng.random(self.phases.shape)).astype(np.complex64)

    def split(self, rays: Array, rng: np.random.Generator, count: int) -> Array:
        """Return `count` independent parts that add up to the rays."""
        parts = complex_normal(rng, count, *rays.shape) / np.float32(math.sqrt(count))
        parts += (rays - parts.sum(axis=0)) / count
        return parts

    def scattered(self, rays: Array) -> Array:
        """Weight the rays by the delay profile, into (path, user, tap, antenna)."""
        parts, weights = rays.view(np.float32), self.weights.astype(np.float32)  # they are real
        diagonal = np.array_equal(weights, np.diag(np.diag(weights)))
        parts = parts * np.diag(weights)[:, None] if diagonal else weights @ parts
        if self.mixing is not None:
            elements = len(self.mixing)
            parts[-elements:] = np.tensordot(self.mixing, parts[-elements:], axes=1)
        return parts.view(np.complex64)

    def taps(self, rays: Array, phases: Array | None) -> Array:
        """Add the line of sight to the scattered taps."""
        taps = self.scattered(rays)
        for tap in np.flatnonzero(self.fixed):
            taps[:, :, tap] += np.float32(self.fixed[tap]) * (
                self.phases if phases is None else phases
            )
        return taps


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseHop(Hop):
    """A hop that scatters in a few plane waves, each with a random direction, delay and amplitude.

    `elements` (path, 2) and `antennas` are its places along the surface and the array, in
    wavelengths. The mean delay profile is that of a `Hop`.
    """

    waves: int
    elements: Array
    antennas: Array

    def draw(self, rng: np.random.Generator, random_phases: bool) -> tuple[Array, None]:
        """Draw the taps of each wave, as (wave, path, user, tap, antenna)."""
        paths, users, taps, antennas = self.shape
        drawn = np.zeros((self.waves, paths, users, taps, antennas), np.complex64)
        for wave, user in np.ndindex(self.waves, users):
            sine, angle = math.sqrt(rng.random()), 2 * np.pi * rng.random()  # anywhere in front
            at_surface = self.elements @ [sine * math.cos(angle), sine * math.sin(angle)]
            at_array = self.antennas * rng.uniform(-1, 1)
            phases = np.exp(2j * np.pi * np.add.outer(at_surface, at_array))
            tap = rng.integers(min(1, taps - 1), taps)
            drawn[wave, :, user, tap] = complex_normal(rng, 1) * phases
        return drawn, None

    def split(self, rays: Array, rng: np.random.Generator, count: int) -> Array:
        """A plane wave has one Doppler shift, so it goes whole into one of the parts."""
        chosen = rng.integers(count, size=(self.waves, 1, self.shape[1], 1, 1))
        return np.array([rays * (chosen == part) for part in range(count)])

    def scattered(self, rays: Array) -> Array:
        """Add up the waves, which share the scattered power."""
        return rays.sum(axis=0) * np.float32(math.sqrt((self.weights**2).sum() / self.waves))


def in_a_row(first: Array, second: Array) -> Array:
    """Convolve (element, user, tap, 1) with (element, 1, tap, antenna), as a matrix product."""
    elements, users, length, _ = first.shape
    delays = second.shape[2]
    shifted = np.zeros((elements, users, length + delays - 1, delays), first.dtype)
    for delay in range(delays):
        shifted[:, :, delay : delay + length, delay] = first[..., 0]
    return shifted @ second


# The whole channel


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
    """Draw one channel of the scenario's `profile`.

    In the paper's, tap 0 is the line of sight √(κ / (1+κ)) exp(−j2π · path length / λ). The other
    taps are independent Gaussians, which share the power 1 / (1+κ).

    Parameters
    ----------
    rng : numpy.random.Generator or int
        The source of the random numbers, or its seed.

    Returns
    -------
    g (user, antenna, path, tap) in single precision. An element's path has the mean power 1.

    Examples
    --------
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
