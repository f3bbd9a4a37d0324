"""Recordings through the front end: faultless ones, and one for each fault that radios have."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import czt, resample_poly

import ris_lib as ris

from .front_end import Site, converted, noise

LEAD = 400  # quiet samples before and after the frame


@dataclass
class Take:
    """What is about to be recorded. A fault changes one of these, or the samples afterwards."""

    scheme: str
    scenario: ris.Scenario
    site: Site
    sent: np.ndarray  # (user, sample)
    surface: np.ndarray  # (path, sample)
    seed: int

    @classmethod
    def draw(cls, scheme: str, s: ris.Scenario, longest: float, seed: int) -> "Take":
        """Draw a site whose last ray is up to `longest` samples late."""
        rng, (frame,) = np.random.default_rng(seed), ris.get_scheme(scheme).frames(s)
        site = Site.draw((s.users, s.antennas, s.paths, s.subcarriers), longest, s.direct_db, rng)
        surface = np.repeat(frame.patterns, frame.period, axis=1)
        return cls(scheme, s, site, frame.waveform(), surface, seed)

    def record(self) -> np.ndarray:
        """Return the samples before the converter."""
        signal = np.pad(self.site.carry(self.sent, self.surface), [(0, 0), (LEAD, LEAD)])
        rng = np.random.default_rng([self.seed, 1])
        return signal + np.sqrt(self.scenario.noise_power) * noise(signal.shape, rng)

    def error(self, g: np.ndarray, start: int) -> float:
        """Return the NMSE of the reflected paths, for an estimate whose frame begins at `start`."""
        (frame,), true = ris.get_scheme(self.scheme).frames(self.scenario), self.site.response()
        late, room = start - LEAD, frame.taps
        if abs(late) > room:
            return 2.0
        rotation = np.exp(2j * np.pi * self.site.cycles * (late + frame.lead))
        difference = np.zeros((*g.shape[:3], 3 * room + true.shape[-1]), complex)
        difference[..., room : room + true.shape[-1]] = true * rotation[:, None, None, None]
        difference[..., room + late : 2 * room + late] -= g
        energies = ((abs(x[:, :, 1:]) ** 2).sum(axis=(1, 2, 3)) for x in (difference, true))
        return float(np.mean(np.divide(*energies)))

    def read(self, samples: np.ndarray) -> tuple[str, float]:
        """Return what `estimate_recording` says against the samples, and its error."""
        try:
            with warnings.catch_warnings(action="ignore"):
                found = ris.estimate_recording(converted(samples), self.scheme, self.scenario)
        except ValueError as error:
            return str(error), 1.0
        return found.warning, self.error(found.g, found.start)

    def aligned_error(self, samples: np.ndarray) -> float:
        """Return the error of `Scheme.estimate`, which is told the start and the powers."""
        scheme = ris.get_scheme(self.scheme)
        frame = converted(samples)[:, LEAD : LEAD + self.sent.shape[1]]
        with warnings.catch_warnings(action="ignore"):
            return self.error(scheme.estimate(frame, self.scenario).g, LEAD)


def faultless(scheme: str, snr_db: float, seed: int) -> Take:
    """Go through sizes, patterns, short and long channels, and direct paths as the seed grows."""
    sizes = ((2, 2, 15, 16), (3, 4, 16, 16), (2, 1, 7, 24))[seed % 3]
    fields = {"patterns": ("hadamard", "dft")[seed % 2], "direct_db": (0, 45, 20, 45)[seed % 4]}
    s = ris.Scenario(*sizes, snr_db, **fields)
    return Take.draw(scheme, s, (1, 3, s.taps - 9, 1, 5)[seed % 5], seed)


def _after(spoil: Callable[[np.ndarray], np.ndarray]) -> Callable[[Take], np.ndarray]:
    return lambda take: spoil(take.record())


def _second_antenna(spoil: Callable[[np.ndarray], np.ndarray]) -> Callable[[Take], np.ndarray]:
    return _after(lambda y: np.vstack([y[:1], spoil(y[1]), y[2:]]))


def _slipping(take: Take, slip: float) -> np.ndarray:
    y = take.record()
    count, rate = y.shape[1], 1 - slip / take.sent.shape[1]
    spectrum, times = np.fft.fftshift(np.fft.fft(y), axes=1), rate * np.arange(count)
    summed = czt(spectrum, count, np.exp(2j * np.pi * rate / count))
    return summed * np.exp(-2j * np.pi * (count // 2) * times / count) / count


def _clipped(y: np.ndarray) -> np.ndarray:
    return np.clip(y.real, -y.std(), y.std()) + 1j * np.clip(y.imag, -y.std(), y.std())


def _gain_step(take: Take) -> np.ndarray:
    y, (frame,) = take.record(), ris.get_scheme(take.scheme).frames(take.scenario)
    y[:, LEAD + 9 * frame.period :] *= 0.5**0.5
    return y


def _phase_noise(take: Take) -> np.ndarray:
    walk = 0.015 * np.random.default_rng(take.seed).normal(size=take.sent.shape).cumsum(axis=1)
    return replace(take, sent=take.sent * np.exp(1j * walk)).record()


def _far_cfo(take: Take) -> np.ndarray:
    cycles = np.r_[1.3 / take.scenario.subcarriers, take.site.cycles[1:]]
    return replace(take, site=replace(take.site, cycles=cycles)).record()


def _late_user(take: Take) -> np.ndarray:
    rays = np.pad(take.site.rays, [(0, 0)] * 3 + [(0, 56)])
    rays[1] = np.roll(rays[1], 56, axis=-1)
    return replace(take, site=replace(take.site, rays=rays)).record()


def _other_scheme(take: Take) -> np.ndarray:
    other = "printed" if take.scheme == "tdma" else "tdma"
    return Take.draw(other, take.scenario, 3, take.seed).record()


def _interference(take: Take) -> np.ndarray:
    y = take.record()
    y[:, LEAD + 300 : LEAD + 400] += y.std() * noise((len(y), 100), np.random.default_rng(0))
    return y


FAULTS: dict[str, Callable[[Take], np.ndarray]] = {
    "The surface never switches": lambda x: replace(x, surface=np.ones_like(x.surface)).record(),
    "User 2 sends nothing": lambda x: replace(x, sent=x.sent * np.c_[[1, 0]]).record(),
    "A CFO of 1.3 spacings": _far_cfo,
    "I and Q are swapped": _after(lambda y: 1j * y.conj()),
    "Clipping": _after(_clipped),
    "The surface is 3 samples late": lambda x: replace(
        x, surface=np.roll(x.surface, 3, 1)
    ).record(),
    "User 2 is 14 samples late": _late_user,
    "Phase noise": _phase_noise,
    "One antenna's oscillator is 940 Hz off": _second_antenna(
        lambda y: y * np.exp(2j * np.pi * 940e-7 * np.arange(len(y)))
    ),
    "One antenna is 100 samples late": _second_antenna(lambda y: np.roll(y, 100)),
    "The gain drops by 3 dB": _gain_step,
    "Q is one sample late": _after(lambda y: y.real + 1j * np.roll(y.imag, 1, axis=1)),
    "The timing drifts by 0.06 samples": lambda take: _slipping(take, 0.06),
    "One sample is dropped": _after(lambda y: np.delete(y, LEAD + 500, axis=1)),
    "Twice the sample rate": _after(lambda y: resample_poly(y, 2, 1, axis=1)),
    "Another scheme was sent": _other_scheme,
    "A burst of interference": _interference,
}

NAMED = {
    "The surface never switches": "surface did not switch",
    "User 2 sends nothing": "User 2 cannot be heard",
    "A CFO of 1.3 spacings": "User 1's CFO of about 1.3",
    "I and Q are swapped": "I and Q are swapped",
    "Clipping": "clipped",
}
"""The faults that have a check of their own, and what it says."""

NEED_REPEATS = (
    "One antenna's oscillator is 940 Hz off",
    "The gain drops by 3 dB",
    "The timing drifts by 0.06 samples",
)
"""Within a block these look like another channel. Only repeats of a pattern show them clearly."""

_NO_GUESS = "does not fit|barely fits|signal is missing|is uncertain|If the recording is whole"


def outcome(fault: str, scheme: str, seed: int) -> tuple[str, float]:
    """Return "named", "no guess", "wrong" or "silent", and what the fault costs in dB."""
    s = ris.Scenario(2, 2, 15, 16, 20, patterns="hadamard", direct_db=(0, 20)[seed % 2])
    take, cause = Take.draw(scheme, s, (2, 7, 5)[seed % 3], seed), NAMED.get(fault, "^ ")
    said, error = take.read(FAULTS[fault](take))
    kinds = (("no guess", _NO_GUESS), ("named", cause), ("wrong", "."), ("silent", ""))
    kind = next(kind for kind, words in kinds if re.search(words, said))
    return kind, 10 * np.log10(error / take.read(take.record())[1])
