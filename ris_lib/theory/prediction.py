"""Closed-form predictions of the CFO error and the channel NMSE, without a simulation."""

import bisect
import dataclasses
import itertools
import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..model.channel import (
    TWO_HOPS,
    draw_cfo,
    element_correlation,
    first_tap_phases,
    path_gains,
    tap_model,
    tap_powers,
)
from ..model.frame import Frame
from ..scenario import FIELDS, STAGES, Scenario
from ..schemes import Scheme, get_scheme
from ..schemes.estimators import invert
from ..schemes.printed import has_ridge, ridge_size

PREDICTED = ("printed", "circular", "rotated", "tdma")

MODELLED = (
    "users antennas elements taps snr_db kappa_db prefix patterns guard snr_reference "
    "noise_mismatch_db cfo cfo_variance first_tap profile delay_spread_ns bandwidth_hz "
    "ris_correlation direct_db carrier_hz element_spacing antenna_spacing bs_x_m bs_y_m user_x_m "
    "user_y_m refresh_blocks group_size angular_blocks angular_columns noise_figure_db "
    "path_gain_db transmit_gain receive_gain"
).split()
"""The fields up to the training that a prediction follows, or that its schemes do not use."""


def _block_powers(s: Scenario, frame: Frame) -> Array:
    """E|ḡ|² at one antenna, with axes (user, block, tap)."""
    fixed, rays = tap_model(s)
    patterns = frame.patterns * path_gains(s)[:, None]
    coupled = patterns
    if s.ris_correlation:
        coupled = np.vstack([patterns[:1], element_correlation(s) @ patterns[1:]])
    scattered = (patterns.conj() * coupled).real.sum(axis=0)
    steady = (abs(first_tap_phases(s) @ patterns) ** 2).mean(axis=1)
    if s.first_tap == "random":
        steady[:] = (path_gains(s) ** 2).sum()
    return steady[..., None] * fixed**2 + scattered[:, None] * (rays**2).sum(axis=1)


class _Quantiles(np.random.Generator):
    """A generator whose numbers lie at given quantiles. Evenly spread ones need fewer draws."""

    def __init__(self, quantiles: Array, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self.quantiles = quantiles

    def random(self, *size: Any, **options: Any) -> Any:
        return 1 - self.quantiles

    def standard_normal(self, *size: Any, **options: Any) -> Any:
        from scipy.special import ndtri

        return ndtri(self.quantiles)


def _typical_cfos(s: Scenario, count: int) -> list[Array]:
    from scipy.stats import qmc

    spread = qmc.Sobol(s.users, seed=0).random(1 if s.cfo else count)
    return [draw_cfo(s, _Quantiles(point, seed)) for seed, point in enumerate(spread)]


@lru_cache(maxsize=64)
def _noise_gain(s: Scenario, scheme: Scheme) -> float:
    """The known-CFO error at unit noise. It is heavy-tailed over the CFOs, so take the median."""
    (frame,) = scheme.frames(s)
    times = np.setdiff1d(frame.clean, frame.pairs[:, 2])
    kinds, counts = np.unique(frame.kinds, return_counts=True)

    def gain(cfo: Array) -> float:
        by_kind = [np.sum(abs(invert(frame.matrix(kind, cfo, times))) ** 2) for kind in kinds]
        return float(np.nan_to_num(counts @ by_kind, nan=np.inf))

    draws = 1 if scheme.name == "tdma" else 64  # its users are alone, so no CFO changes the gain
    median = np.median([gain(cfo) for cfo in _typical_cfos(s, draws)])
    return float(median * s.paths / frame.blocks**2 / s.users)  # the patterns are orthogonal


def _plain_error(s: Scenario, scheme: Scheme, noise: float) -> float:
    """The known-CFO NMSE of plain least squares."""
    return noise * _noise_gain(_any_power(s), scheme) / float(tap_powers(s).sum())


def _ridge_error(s: Scenario, frame: Frame, powers: Array, noise: float) -> float:
    """The known-CFO NMSE of `printed`: what the ridge holds back, plus the noise let through.

    With the ridges in a diagonal matrix Z and H = (XᴴX + Z)⁻¹, the error is H Xᴴ v − H Z g.
    """
    told = noise * 10 ** (s.noise_mismatch_db / 10)
    ridge = ridge_size(told, tap_powers(s)) * has_ridge(s.users, s.taps)
    cfos, error = _typical_cfos(s, 4), np.zeros(s.subcarriers)
    for cfo, leader in itertools.product(cfos, range(s.users)):
        X, led = frame.matrix(leader, cfo, frame.body), powers[:, leader :: s.users]
        H = np.linalg.inv(X.conj().T @ X + np.diag(ridge))
        held_back = abs(H) ** 2 @ (ridge**2 * led.sum(axis=1).ravel())
        passed = H.diagonal().real - abs(H) ** 2 @ ridge  # the diagonal of H XᴴX H
        error += (held_back + led.shape[1] * noise * passed) / len(cfos)
    by_user = error.reshape(s.users, -1).sum(axis=1) / powers.sum(axis=(1, 2))
    return float(by_user.mean()) * s.paths / frame.blocks  # spare blocks average some of it out


def _any_power(s: Scenario) -> Scenario:
    """The same frame and CFOs, so that a cache serves every SNR and array."""
    return s.replace(antennas=1, snr_db=0)


@dataclasses.dataclass(frozen=True)
class _Terms:
    """What a prediction needs, for each user, apart from the noise and the antenna count."""

    pairs: Array
    energy: Array
    gain: Array  # from the correlation's angle to the CFO
    levers: Array  # from the CFO error to each block's rotation
    shares: Array  # of the channel's power in each block
    known_cfo_nmse: Callable[[float], float]  # of the noise power
    with_ridge: bool

    def cfo_mse(self, noise: float, antennas: float) -> Array:
        spread = noise / self.energy + self.pairs * noise**2 / (2 * self.energy**2)
        return self.gain**2 * spread / antennas

    def nmse(self, noise: float, antennas: float) -> float:
        known = self.known_cfo_nmse(noise)
        rotation = self.levers**2 * self.cfo_mse(noise, antennas)[:, None]  # E θ²
        rotation = -2 * np.expm1(-rotation / 2)  # E|exp(jθ) − 1|²
        if self.with_ridge:  # only the part that the ridge lets through is rotated
            rotation *= max(1 - known, 0)
        return known + float((self.shares * rotation).sum(axis=1).mean())


def _refuse_the_unknown(s: Scenario) -> None:
    for name, field in FIELDS.items():
        matters = field.metadata["stage"] <= STAGES.index("training")
        if matters and name not in MODELLED and getattr(s, name) != field.default:
            raise ValueError(f"A prediction needs {name} = {field.default!r}: it models no other.")
    if s.profile in TWO_HOPS:
        raise ValueError(
            f"A prediction needs independent paths, which profile={s.profile!r} lacks."
        )


def _terms(s: Scenario, scheme: str | Scheme) -> _Terms:
    checks.instance("scenario", s, Scenario)
    chosen = get_scheme(scheme)
    if chosen not in map(get_scheme, PREDICTED):
        got = f"a changed {chosen.name!r}" if chosen.name in PREDICTED else repr(chosen.name)
        raise ValueError(
            f"scheme must be one of {', '.join(PREDICTED)} for a prediction, got {got}."
        )
    _refuse_the_unknown(s)
    (frame,) = chosen.frames(s)
    by_tap = _block_powers(s, frame)
    powers = by_tap.sum(axis=2)
    user, block, early, late = frame.pairs.T
    pairs = np.bincount(user)
    gain = s.subcarriers / (2 * np.pi * np.bincount(user, late - early) / pairs)
    # Each user's estimate refers to the middle of the samples that hold its pilots.
    by_kind = {kind: abs(pilots).sum(axis=2).T for kind, pilots in frame.delays.items()}
    occupied = np.array([by_kind[kind] for kind in frame.kinds])
    times = frame.starts + (occupied @ frame.listen / occupied.sum(axis=2)).T
    levers, shares = 2 * np.pi * times / s.subcarriers, powers / powers.sum(axis=1, keepdims=True)
    with_ridge = chosen.name == "printed"
    error = (
        partial(_ridge_error, s, frame, by_tap) if with_ridge else partial(_plain_error, s, chosen)
    )
    energy = np.bincount(user, powers[user, block])
    return _Terms(pairs, energy, gain, levers, shares, cache(error), with_ridge)


def predict(scenario: Scenario, scheme: str | Scheme = "printed") -> dict[str, float]:
    """Predict a scheme's errors in closed form, without a simulation.

    The CFO error is the noise in eq. (14). The channel error is that of the solve with the true
    CFOs, plus that of the phase ramp which the CFO error leaves. Chapter 8 derives both.

    It predicts the mean, as long as no CFO estimate wraps. But for "circular" and "rotated" with
    random CFOs it predicts the median of 64 draws: rare near-singular ones put their mean several
    dB higher.

    Parameters
    ----------
    scheme : str
        "printed", "tdma", "circular" or "rotated".

    Returns
    -------
    `cfo_mse` in squared subcarrier spacings, `cir_nmse`, and its part `known_cfo_nmse`. All are
    linear, and not in dB.
    """
    terms, noise = _terms(scenario, scheme), scenario.noise_power
    return {
        "cfo_mse": float(terms.cfo_mse(noise, scenario.antennas).mean()),
        "cir_nmse": terms.nmse(noise, scenario.antennas),
        "known_cfo_nmse": terms.known_cfo_nmse(noise),
    }


def required(
    scenario: Scenario, field: str, nmse_db: float, scheme: str | Scheme = "printed"
) -> float:
    """Return the SNR or the number of antennas at which `predict` reaches a channel error.

    For "circular" and "rotated" with random CFOs, about half of the draws then reach it.

    Parameters
    ----------
    field : str
        "snr_db" or "antennas".
    nmse_db : float
        The `cir_nmse` to reach, in dB.

    Returns
    -------
    That field's value, or inf if none will do. Antennas lower only the CFO error, and "printed"
    levels off with the SNR.

    Examples
    --------
    >>> round(required(Scenario(), "snr_db", nmse_db=-20, scheme="tdma"))
    13
    """
    from scipy.optimize import brentq

    field = checks.choice("field", field, ("snr_db", "antennas"))
    target = 10 ** (checks.real("nmse_db", nmse_db, -200, 0) / 10)
    terms, noise = _terms(scenario, scheme), scenario.noise_power
    if field == "antennas":
        counts = range(1, 10**18)
        place = bisect.bisect(counts, False, key=lambda m: terms.nmse(noise, m) <= target)
        return counts[place] if place < len(counts) else math.inf

    def excess(snr_db: float) -> float:
        noise = scenario.replace(snr_db=0).noise_power * 10 ** (-snr_db / 10)
        return math.log(terms.nmse(noise, scenario.antennas) / target)

    if excess(300) >= 0:
        return math.inf
    # Nearly every answer lies within 40 dB, where the error in dB is almost a straight line.
    ends = (-300, -40) if excess(-40) < 0 else (-40, 40) if excess(40) < 0 else (40, 300)
    return float(brentq(excess, *ends, xtol=1e-6))
