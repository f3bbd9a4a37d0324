"""The formulas of a link budget. Places are (x, y) in metres, with the RIS at the origin."""

import math

import numpy as np

from .arrays import Array

LIGHT_SPEED = 3e8
"""In m/s, rounded as in the paper, where 2 GHz is 15 cm."""

THERMAL_DBM_PER_HZ = -174.0
MAST_M, PHONE_M = 25.0, 1.5


def noise_dbm(bandwidth_hz: float, noise_figure_db: float) -> float:
    """Return the noise power at one antenna."""
    return THERMAL_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db


def element_loss_db(users: Array, station: Array, side_m: float) -> Array:
    """Return each user's far-field loss over a square element that reflects all it gets."""
    inward, outward = np.linalg.norm(users, axis=1), np.linalg.norm(station)
    cosines = users[:, 0] / inward * station[0] / outward
    return 10 * np.log10((4 * np.pi * inward * outward) ** 2 / (side_m**4 * cosines))


def urban_loss_db(users: Array, station: Array, carrier_hz: float) -> Array:
    """Return each direct path's loss: 3GPP TR 38.901, urban macro, no line of sight, no fading."""
    ground_m = np.linalg.norm(users - station, axis=1)
    if ground_m.min() < 10 or ground_m.max() > 5000 or not 0.5e9 <= carrier_hz <= 100e9:
        raise ValueError(
            "transmit_dbm uses the 3GPP model of the direct path, which holds from 10 m to 5 km "
            f"and from 0.5 to 100 GHz. Got users at {ground_m.round().tolist()} m from the base "
            f"station, and carrier_hz={carrier_hz:g}."
        )
    distance_m = np.hypot(ground_m, MAST_M - PHONE_M)
    return 13.54 + 39.08 * np.log10(distance_m) + 20 * math.log10(carrier_hz / 1e9)
