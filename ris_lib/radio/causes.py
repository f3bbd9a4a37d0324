"""Alternatives to a faultless recording. Each is fitted, and says how much it leaves unexplained.

They come in the order of their freedom, so that the simplest that works is named.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..diagnosis.fit import Fit, cut, fit
from ..estimation.pairs import cfo_from_ramp
from ..estimation.whole import undoes_slip
from ..files.recordings import open_recording
from ..scenario import Scenario
from ..schemes import get_scheme
from ..training.frame import Frame
from .search import Detector
from .timing import align, locate, middle

Alternatives = Iterator[tuple[str, float]]


def fitted(frame: Frame, samples: Array, start: int, cfo: Array, more_taps: int = 0) -> Fit:
    """Fit the whole frame at this start."""
    blocks = range(frame.blocks)
    return fit(frame, cut(samples, frame, start, blocks), cfo, blocks, 1, more_taps)


def _found_anew(frame: Frame, samples: Array) -> tuple[int, Fit]:
    recording, detector = open_recording(samples), Detector(frame)
    at, _, first = locate(detector, recording, detector.search(recording, False)[0], frame.samples)
    return first + at.start, fitted(frame, samples, first + at.start, at.fit.cfo)


def _arrival(frame: Frame, start: int, found: Fit) -> int:
    """Return when the middle of the channel's power arrives."""
    profile = (abs(found.channels[:-1]) ** 2).reshape(-1, frame.taps).sum(axis=0)
    return start + round(profile @ np.arange(frame.taps) / max(profile.sum(), 1e-300))


def of_the_samples(
    frame: Frame, samples: Array, start: int, found: Fit, s: Scenario
) -> Alternatives:
    """Undo a fault in the samples, or try another frame. Yield the noise power that is left."""

    def left(other: Fit) -> float:
        """A fit of a quieter stretch has less to explain, so it counts in proportion."""
        return other.noise_power * max(1, found.power / other.power)

    def nearby(mended: Array) -> float:
        at = align(frame, mended, start, found.cfo, middle(frame))
        return left(fitted(frame, mended, at.start, at.fit.cfo))

    def anew(other: Frame, mended: Array) -> float:
        return left(_found_anew(other, mended)[1])

    yield "I and Q are swapped, or Q is negated.", anew(frame, samples.conj())
    for late, words in ((1, "Q is one sample behind I."), (-1, "I is one sample behind Q.")):
        yield words, nearby(samples.real + 1j * np.roll(samples.imag, -late, axis=1))
    if len(samples) > 1:
        starts = [_arrival(frame, *_found_anew(frame, row[None])) for row in samples]
        if (spread := int(np.ptp(starts))) > frame.taps // 2:  # less may be the channel's own
            together = [np.roll(row, starts[0] - x) for row, x in zip(samples, starts, strict=True)]
            words = (
                f"The antennas were not recorded together: they are about {spread} samples apart."
            )
            if spread < frame.samples / 2:  # or else they have found different copies
                yield words, anew(frame, np.array(together))
    for factor in (2, 4):
        if samples.shape[1] > factor * frame.samples:
            words = f"The sample rate is {factor} times bandwidth_hz."
            yield words, min(anew(frame, samples[:, i::factor]) for i in range(factor))
    for name in ("anchored", "rotated", "printed", "tdma"):
        if (other := get_scheme(name).frames(s.replace(clock="ideal"))[0]).key != frame.key:
            yield f"The pilots are those of the scheme {name!r}.", anew(other, samples)


def of_a_longer_channel(frame: Frame, samples: Array, start: int, cfo: Array) -> Alternatives:
    """Allow as many more taps as the blocks' spare samples can show."""
    if more := 2 * (frame.period - frame.subcarriers) // (3 * frame.users):
        fits = (fitted(frame, samples, start - x, cfo, more) for x in {0, more // 2, more})
        words = (
            f"The channel is longer than taps = {frame.taps}. The filters count too, and so does "
            "any delay between the users or the antennas."
        )
        yield words, min(x.noise_power for x in fits)


def of_the_repeats(frame: Frame, repeats: Array, x: Array, s: Scenario) -> Alternatives:
    """Explain why the repeats' channels x (repeat, user, tap, antenna) differ from the first.

    Yield the largest energy of difference that is left.
    """

    def left(models: Array) -> float:
        """Each user's phase is free, since a CFO that is slightly off would change it."""
        phases = np.exp(1j * np.angle((models.conj() * x).sum(axis=(2, 3), keepdims=True)))
        return float((abs(x - phases * models) ** 2).sum(axis=(1, 2, 3)).max())

    yield "A user's phase does not rotate steadily: phase noise, drift or a jump.", left(x[:1])

    gains = np.sqrt((abs(x) ** 2).sum(axis=(1, 2, 3)) / (abs(x[0]) ** 2).sum())
    change_db = max(20 * np.log10(gains), key=abs)
    words = f"The gain changes by {change_db:+.1f} dB during the frame. Switch off any AGC."
    yield words, left(gains[:, None, None, None] * x[0])

    # What each antenna's phase does, against the first antenna's and for all users alike.
    inner = (x[:1].conj() * x).sum(axis=2)  # (repeat, user, antenna)
    turned = np.exp(1j * np.angle((inner * inner[..., :1].conj()).sum(axis=1)))
    offsets = cfo_from_ramp(turned.T[:, :, None] * turned.T[:, None].conj(), frame, repeats)
    levers = 2 * np.pi * frame.starts[repeats] / frame.subcarriers
    first, second = sorted(1 + np.array([offsets.argmin(), offsets.argmax()]))
    apart_hz = np.ptp(offsets) * s.bandwidth_hz / s.subcarriers
    words = f"The antennas' oscillators differ: by {apart_hz:.0f} Hz between {first} and {second}."
    yield words, left(np.exp(1j * np.outer(levers, offsets))[:, None, None] * x[0])

    taps, delays = np.arange(frame.taps), np.arange(-400, 401) / 100
    shifted = np.einsum(
        "dij,kjm->dkim", np.sinc(taps[:, None] - taps - delays[:, None, None]), x[0]
    )
    best = abs(np.einsum("dklm,bklm->bdk", shifted.conj(), x)).sum(axis=2).argmax(axis=1)
    words = (
        f"The timing moves by {delays[best[-1]]:+.2f} sample(s) over the frame: the sample rate is "
        "off, or samples were dropped."
    )
    if not undoes_slip(s):
        words += " If each user has one crystal, set clock='shared' and receiver='whole'."
    yield words, left(shifted[best])


def oscillators_differ(found: Fit) -> bool:
    """Tell whether a CFO for each antenna explains far more than it would of noise."""
    model, antennas = found.model, found.channels.shape[2]
    slope = model.residual(np.sum(model.slopes(found.channels), axis=0))
    strength = (abs(slope) ** 2).sum(axis=(0, 1)) + 1e-300
    offsets = (slope.conj() * found.residual).real.sum(axis=(0, 1)) / strength
    explained = strength @ (offsets - np.average(offsets, weights=strength)) ** 2
    return bool(explained > (7 + antennas) * found.noise_power)


def silent_users(frame: Frame, y: Array, found: Fit) -> list[int]:
    """Return the users without whom the blocks `y` are explained just as well."""
    gains = []  # what each user explains, over the noise
    for user in range(frame.users):
        pilots = frame.pilots * (np.arange(frame.users) != user)[:, None, None]
        without = fit(replace(frame, pilots=pilots), y, found.cfo, range(frame.blocks), steps=0)
        gains.append(without.noise_power / found.noise_power - 1)
    # A silent user's taps also pick up a trace of a loud one's misfit.
    return [user for user, gain in enumerate(gains) if gain < np.clip(max(gains) / 100, 0.15, 1)]


def surface_rests(frame: Frame, y: Array, found: Fit) -> bool:
    """Tell whether one channel for all the blocks `y` explains them as well as one for each."""
    if not frame.pattern_numbers.any():
        return False
    x = found.channels.reshape(len(y), frame.users, -1)
    phases = np.exp(1j * np.angle((x * x[len(y) // 2].conj()).sum(axis=2)))  # (block, user)
    one_channel = np.repeat(phases, frame.taps, axis=1)[..., None] * np.eye(frame.subcarriers)
    matrix = found.model.send(one_channel).reshape(-1, frame.subcarriers)
    samples = (y - found.dc).reshape(len(matrix), -1)
    left = samples - matrix @ np.linalg.lstsq(matrix, samples)[0]
    return bool(np.mean(abs(left) ** 2) < 1.3 * found.noise_power)
