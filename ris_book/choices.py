"""The appendix's table: each of our choices, changed alone, and the quantities that it can move."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

import ris_lib as ris
from ris_lib import paper
from ris_lib.arrays import Array
from ris_lib.model.channel import tap_powers
from ris_lib.schemes.estimators import invert
from ris_lib.schemes.printed import ridge_size
from ris_lib.schemes.scheme import run_estimators

# Quasi-synchronous users: a trial in which each is late by 0, 1 or 2 samples


MOST_DELAY = 2
"""The spare samples of the paper's prefix."""

_MORE_TAPS = [(0, 0), (0, 0), (0, 0), (0, MOST_DELAY)]


class LateTrial:
    """The trial `one`, with timing offsets of which the receiver is not told.

    Its members are those of a `Realization`. A delay belongs to the channel, so `g` has two more
    taps, and the estimate has zeros there.
    """

    def __init__(self, one: ris.Realization) -> None:
        s, rng = one.scenario, one.rng("timing offsets")
        self.scenario, self.cfo, self.perfect = s, one.cfo, one.perfect

        self.g = np.pad(one.g, _MORE_TAPS)
        for k, delay in enumerate(rng.integers(MOST_DELAY + 1, size=s.users)):
            self.g[k] = np.roll(self.g[k], delay, axis=-1)
        cfo = one.cfo * (s.taps + MOST_DELAY) / s.taps  # `paper.receive` takes N from the taps

        received = []
        for frame in one.frames:
            sent = frame.waveform().reshape(s.users, frame.blocks, frame.period)
            turned = np.exp(2j * np.pi * one.cfo * frame.origin / s.subcarriers)
            g = turned[:, None, None, None] * self.g  # OFDMA's CFO stage starts before time 0
            y = paper.receive(rng, sent, frame.lead, frame.patterns, g, cfo, s.noise_power)
            received.append(y.reshape(s.antennas, -1))
        samples = np.hstack(received)
        found = run_estimators(one.scheme, one.frames, samples, s.noise_power, tap_powers(s))
        self.estimate = ris.Estimate(found.cfo, np.pad(found.g, _MORE_TAPS))

    @cached_property
    def phases(self) -> Array:
        """The coefficients that the base station sets from its estimate."""
        known = self.estimate.g[..., :-MOST_DELAY]
        return ris.choose_phases(known, self.scenario, np.random.default_rng(0))


# The rows

_METHOD, _TDMA, _OFDMA = map(ris.get_scheme, ("printed", "tdma", "ofdma"))
_CIRCULAR, _ROTATED = map(ris.get_scheme, ("circular", "rotated"))

PLAIN_INVERSE = replace(_METHOD, name="no ridge", estimate_channel=_CIRCULAR.estimate_channel)


def _same_ridge(seen: ris.Observation, cfo: Array) -> Array:
    frame = seen.frame
    ridge = np.full(frame.subcarriers, ridge_size(seen.noise_power, seen.tap_powers))

    def inverse(block: int) -> Array:
        return invert(frame.matrix(block, cfo, frame.body), ridge)

    return ris.solve_blocks(seen, cfo, inverse, seen.at(frame.body))


def _ridge_from_kappa(seen: ris.Observation, cfo: Array) -> Array:
    return ris.least_squares(seen, cfo, seen.frame.body, regularize=True)


def _on_frame(frame: Any) -> list[ris.Scheme]:
    """Return the method on another frame, with and without its ridge."""
    return [replace(_METHOD, frame=frame), replace(PLAIN_INVERSE, frame=frame)]


def _with_prefix(s: ris.Scenario) -> ris.Frame:
    return replace(_TDMA.frame(s), prefix=s.prefix_length)


def _rolled(build: Any, s: ris.Scenario) -> ris.Frame:
    frame = build(s)
    return replace(frame, patterns=np.roll(frame.patterns, -1, axis=1))


def _mirror_last(scheme: ris.Scheme) -> ris.Scheme:
    """Return a scheme that sends the pattern of all ones last, and not first."""
    return replace(scheme, frame=partial(_rolled, scheme.frame))


class Late(ris.Scheme):
    """Marks a scheme whose users are late. Only this file's metrics see that."""


_ALL = (_METHOD, PLAIN_INVERSE, _TDMA, _OFDMA, ris.get_scheme("ofdma_uncorrected"))
_SPREAD_ROOTS = {"root_step": 4}  # 1, 9 and 17

CHOICES: dict[str, dict[str, Any]] = {
    "As in the book": {},
    "The ridge on all taps": {"schemes": [replace(_METHOD, estimate_channel=_same_ridge)]},
    "A ridge from κ": {"schemes": [replace(_METHOD, estimate_channel=_ridge_from_kappa)]},
    "Circular prefix": {"schemes": _on_frame(_CIRCULAR.frame)},
    "Rotated frame": {"schemes": _on_frame(_ROTATED.frame)},
    "Roots 1, 9, 17": {"schemes": _on_frame(partial(_METHOD.frame, **_SPREAD_ROOTS))},
    "Random first tap": {"first_tap": "random"},
    "Off the mirror direction": {"bs_y_m": 0},
    "Hadamard patterns": {"patterns": "hadamard"},
    "SNR of all paths": {"snr_reference": "total"},
    "Timing offsets": {"schemes": [Late(**vars(scheme)) for scheme in _ALL]},
    "TDMA with a prefix": {"schemes": [replace(_TDMA, frame=_with_prefix)]},
    "OFDMA, multi-user LS": {"schemes": [replace(_OFDMA, estimate_channel=ris.least_squares)]},
    "OFDMA with feedback": {"schemes": [replace(_OFDMA, feedback=True)]},
    "The flat mirror last": {"schemes": list(map(_mirror_last, _ALL))},
    "Four at once": {
        "first_tap": "random",
        "schemes": [
            *_on_frame(partial(_CIRCULAR.frame, **_SPREAD_ROOTS)),
            replace(_TDMA, frame=_with_prefix),
        ],
    },
}


# The columns


@lru_cache(maxsize=4)
def _late_trial(s: ris.Scenario, scheme: ris.Scheme, seed: int) -> LateTrial:
    """The metrics of one trial share this. The same seed gives all schemes the same draws."""
    return LateTrial(ris.Realization(s, scheme, seed))


def _trial(one: ris.Realization) -> ris.Realization | LateTrial:
    if isinstance(one.scheme, Late):
        return _late_trial(one.scenario, one.scheme, int(one.rng("seed").integers(2**62)))
    return one


def _on_combs(g: Array, phases: Array, subcarriers: int) -> Array:
    """Return the channel of the data under these phases, as (subcarrier, antenna)."""
    tones = np.arange(subcarriers)
    return np.fft.fft(phases @ g, subcarriers)[tones % len(g), :, tones]


def cfo_error(one: ris.Realization) -> float:
    """The paper's NMSE of the CFOs."""
    trial = _trial(one)
    return paper.cfo_nmse(trial.estimate.cfo, trial.cfo)


def channel_error(one: ris.Realization) -> float:
    """The paper's NMSE of the channel."""
    trial = _trial(one)
    return paper.cir_nmse(trial.estimate.g, trial.g)


def rate_kept(one: ris.Realization) -> float:
    """The achievable rate (23), over that with perfect CSI."""
    trial, s = _trial(one), one.scenario
    found, best = (
        np.log1p(abs(_on_combs(trial.g, phases, s.subcarriers)) ** 2 / s.noise_power).sum()
        for phases in (trial.phases, trial.perfect.phases)
    )
    return found / best


def wrong_bits(one: ris.Realization) -> float:
    """The BER of 16-PSK, at an Eb/N0 of 18 dB after beamforming and combining with perfect CSI."""
    trial, rng, N = _trial(one), one.rng("data"), one.scenario.subcarriers
    z = _on_combs(trial.g, trial.phases, N)
    z_hat = _on_combs(trial.estimate.g, trial.phases, N)
    array_gain = np.sum(abs(_on_combs(trial.g, trial.perfect.phases, N)) ** 2) / N

    weights = z_hat.conj() / np.linalg.norm(z_hat, axis=1, keepdims=True)
    points, _ = paper.psk_constellation()
    sent = rng.integers(len(points), size=(260, N))  # about 100 000 bits
    noise = paper.complex_gaussian(rng, sent.shape, array_gain / (paper.PSK_BITS * 10**1.8))
    return paper.bit_error_rate(sent, np.sum(weights * z, axis=1) * points[sent] + noise)
