"""The link budget: each path's true gain, and the noise."""

import math
from typing import Any

import numpy as np

from .arrays import Array

Scenario = Any  # that class needs this file for its noise power

LIGHT_SPEED = 3e8
"""In m/s, rounded as in the paper, where 2 GHz is 15 cm."""

THERMAL_DBM_PER_HZ = -174.0
MAST_M, PHONE_M = 25.0, 1.5


def places(s: Scenario) -> tuple[Array, Array]:
    """Return the (x, y) in metres of each user, and of the base station. The RIS is at (0, 0)."""
    x, y = s.user_x_m or 200 + np.arange(s.users), s.user_y_m or np.full(s.users, -200)
    return np.column_stack([x, y]).astype(float), np.array([s.bs_x_m, s.bs_y_m])


def element_loss_db(s: Scenario) -> Array:
    """Return each user's far-field loss over a square element that reflects all it gets."""
    users, station = places(s)
    inward, outward = np.linalg.norm(users, axis=1), np.linalg.norm(station)
    cosines = users[:, 0] / inward * station[0] / outward
    area = (s.element_spacing * LIGHT_SPEED / s.carrier_hz) ** 2
    gain = s.transmit_gain * s.receive_gain * area**2 * cosines
    return 10 * np.log10(16 * np.pi**2 * inward**2 * outward**2 / gain)


def element_gain_db(s: Scenario) -> Array:
    """Return each user's gain over one element, as given or from the geometry."""
    return -element_loss_db(s) if s.path_gain_db is None else np.array(s.path_gain_db)


def direct_gain_db(s: Scenario) -> Array:
    """Return each direct path's mean gain: 3GPP TR 38.901, urban macro, no line of sight."""
    users, station = places(s)
    ground_m = np.linalg.norm(users - station, axis=1)
    if ground_m.min() < 10 or ground_m.max() > 5000 or not 0.5e9 <= s.carrier_hz <= 100e9:
        raise ValueError(
            "transmit_dbm uses the 3GPP model of the direct path, which holds from 10 m to 5 km "
            f"and from 0.5 to 100 GHz. Got users at {ground_m.round().tolist()} m from the base "
            f"station, and carrier_hz={s.carrier_hz:g}. direct_db=-inf leaves that path out."
        )
    distance_m = np.hypot(ground_m, MAST_M - PHONE_M)
    loss_db = 13.54 + 39.08 * np.log10(distance_m) + 20 * math.log10(s.carrier_hz / 1e9)
    return 10 * math.log10(s.transmit_gain * s.receive_gain) - loss_db


def user_snr_db(s: Scenario) -> Array:
    """Return each user's SNR over one element at one antenna."""
    noise_dbm = THERMAL_DBM_PER_HZ + 10 * math.log10(s.bandwidth_hz) + s.noise_figure_db
    return s.transmit_dbm + element_gain_db(s) - noise_dbm
