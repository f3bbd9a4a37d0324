"""Positions, line-of-sight phases and path loss (the paper's section VII)."""

import math

import numpy as np

from ..arrays import Array
from ..budget import LIGHT_SPEED, element_loss_db, places
from ..checks import instance
from ..scenario import Scenario


def grid_shape(elements: int) -> tuple[int, int]:
    """Rows (along z) and columns (along y) of the squarest full grid."""
    rows = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
    return rows, elements // rows


def _centred(count: int) -> Array:
    return np.arange(count) - (count - 1) / 2


def positions(scenario: Scenario) -> tuple[Array, Array, Array]:
    """Return the (x, y, z) in metres of the users, the RIS elements and the antennas."""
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
    """Return each user's far-field loss over one RIS element, ρ_k, in dB.

    An element is taken to fill its cell, a square of `element_spacing` wavelengths, and to
    reflect all that falls on it. At half a wavelength this is the paper's formula.
    The simulation uses it only with `transmit_dbm`.
    """
    instance("scenario", scenario, Scenario)
    return element_loss_db(scenario)
