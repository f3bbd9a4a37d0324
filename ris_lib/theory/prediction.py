"""Closed-form predictions of the CFO error and the channel NMSE, without a simulation."""

import dataclasses
import math
import warnings
from functools import lru_cache

import numpy as np

from .. import checks
from ..arrays import Array
from ..propagation.channel import (
    element_correlation,
    first_tap_phases,
    path_gains,
    tap_model,
    tap_powers,
)
from ..scenario import Scenario
from ..schemes import Scheme, get_scheme
from ..training.frame import Frame
from .bounds import block_by_block_error

PREDICTED = ("proposed", "rotated", "tdma")


def _block_powers(s: Scenario, frame: Frame) -> Array:
    """E‖ḡ‖² at one antenna, with axes (user, block)."""
    fixed, rays = tap_model(s)
    patterns = frame.patterns * path_gains(s)[:, None]
    coupled = np.vstack([patterns[:1], element_correlation(s) @ patterns[1:]])
    scattered = (patterns.conj() * coupled).real.sum(axis=0)
    steady = (abs(first_tap_phases(s) @ patterns) ** 2).mean(axis=1)
    if s.first_tap == "random":
        steady[:] = (path_gains(s) ** 2).sum()
    return (fixed**2).sum() * steady + (rays**2).sum() * scattered


@dataclasses.dataclass(frozen=True)
class _Terms:
    """What a prediction needs, for each user, apart from the noise and the antenna count."""

    pairs: Array
    energy: Array
    gain: Array  # from the correlation's angle to the CFO
    lever: Array  # from the squared CFO error to the NMSE
    floor: float  # known-CFO NMSE at unit noise

    def cfo_mse(self, noise: float, antennas: float) -> Array:
        spread = noise / self.energy + self.pairs * noise**2 / (2 * self.energy**2)
        return self.gain**2 * spread / antennas

    def nmse(self, noise: float, antennas: float) -> float:
        return float((self.lever * self.cfo_mse(noise, antennas)).mean()) + self.floor * noise


@lru_cache(maxsize=64)
def _noise_gain(s: Scenario, scheme: Scheme) -> float:
    """The known-CFO error at unit noise. It is heavy-tailed over the CFOs, so take the median."""
    from scipy.stats import norm, qmc

    (frame,) = scheme.frames(s)
    listen = np.setdiff1d(frame.listen, frame.pairs[:, 2])
    solved = dataclasses.replace(frame, pairs=None, listen=listen)
    spread = qmc.Sobol(s.users, seed=0).random(64)
    drawn = spread - 0.5 if s.cfo_variance is None else math.sqrt(s.cfo_variance) * norm.ppf(spread)
    offsets = [s.cfo] if s.cfo else drawn
    return float(np.median([block_by_block_error(solved, np.array(cfo)).mean() for cfo in offsets]))


def _terms(s: Scenario, scheme: str | Scheme) -> _Terms:
    checks.instance("scenario", s, Scenario)
    chosen = get_scheme(scheme)
    if chosen not in map(get_scheme, PREDICTED):
        raise ValueError(
            f"scheme must be one of {', '.join(PREDICTED)} for a prediction, got {chosen.name!r}."
        )
    if s.linewidth or s.cfo_drift or s.speed_mps:
        raise ValueError("A prediction needs linewidth = 0 and cfo_drift = 0, and speed_mps = 0.")
    if s.receiver != "own":
        raise ValueError("A prediction needs receiver='own'.")
    if s.profile == "two_hop":
        raise ValueError("A prediction needs independent paths, which profile='two_hop' lacks.")
    (frame,) = chosen.frames(s)
    powers = _block_powers(s, frame)
    user, block, early, late = frame.pairs.T
    pairs = np.bincount(user)
    gain = s.subcarriers / (2 * np.pi * np.bincount(user, late - early) / pairs)
    # Each user's estimate refers to the middle of the samples that hold its pilots.
    heard = np.array([abs(frame.delays[kind]).sum(axis=2).T for kind in frame.kinds])
    times = frame.starts + (heard @ frame.listen / heard.sum(axis=2)).T
    lever = ((2 * np.pi * times / s.subcarriers) ** 2 * powers).sum(axis=1) / powers.sum(axis=1)
    kept = {name: getattr(s, name) for name in ("prefix", "patterns", "cfo", "cfo_variance")}
    sizes = Scenario(s.users, 1, s.elements, s.taps, **kept)
    floor = _noise_gain(sizes, chosen) / float(tap_powers(s).sum())
    return _Terms(pairs, np.bincount(user, powers[user, block]), gain, lever, floor)


def predict(scenario: Scenario, scheme: str | Scheme = "proposed") -> dict[str, float]:
    """Predict `cfo_mse`, `cir_nmse` and its part `known_cfo_nmse`, as linear values.

    It covers "proposed", "rotated" and "tdma", and holds while the NMSE is below about −10 dB
    and no CFO estimate wraps. It predicts the mean, with one exception. For "proposed" and
    "rotated" with random CFOs it predicts a typical draw, close to the median NMSE. Rare
    near-singular draws put their mean several dB higher.
    """
    terms, noise = _terms(scenario, scheme), scenario.noise_power
    return {
        "cfo_mse": float(terms.cfo_mse(noise, scenario.antennas).mean()),
        "cir_nmse": terms.nmse(noise, scenario.antennas),
        "known_cfo_nmse": terms.floor * noise,
    }


def required(
    scenario: Scenario, field: str, nmse_db: float, scheme: str | Scheme = "proposed"
) -> float:
    """Return the `snr_db` or the `antennas` at which `predict` reaches `nmse_db`.

    For "proposed" and "rotated" with random CFOs, about half of the draws then reach it.
    The answer is inf if no number of antennas will do, since they lower only the CFO error.

    >>> round(required(Scenario(), "snr_db", nmse_db=-20, scheme="tdma"))
    13
    """
    field = checks.choice("field", field, ("snr_db", "antennas"))
    target = 10 ** (checks.real("nmse_db", nmse_db, -200, 0) / 10)
    terms, noise = _terms(scenario, scheme), scenario.noise_power
    if target > 0.1:
        message = f"The prediction is too pessimistic above −10 dB, and nmse_db is {nmse_db}."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if terms.floor == math.inf:
        return math.inf
    if field == "antennas":
        room = target - terms.floor * noise
        ramp = terms.nmse(noise, 1) - terms.floor * noise
        return max(1, math.ceil(ramp / room)) if room > 0 else math.inf
    one, two = (terms.nmse(x, scenario.antennas) for x in (1, 2))
    a, b = two / 2 - one, 2 * one - two / 2  # NMSE = aσ⁴ + bσ²
    noise = 2 * target / (b + math.sqrt(b * b + 4 * a * target))
    return 10 * math.log10(scenario.replace(snr_db=0).noise_power / noise)
