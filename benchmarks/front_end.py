"""A link through a radio's front end, for tests of recordings. It shares no code with `ris_lib`.

The users' samples pass a transmit filter, the surface, rays with fractional delays, the CFOs, a
receive filter and a converter. All but the last run at four times the sample rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve, firwin

OVER = 4  # the oversampling
HALF = 2 * OVER  # each filter reaches two samples to either side
FILTER = firwin(2 * HALF + 1, 0.9 / OVER, window=("kaiser", 3))


@dataclass
class Site:
    """The rays of every path, as (user, antenna, path, delay at the fast rate), and the CFOs."""

    rays: np.ndarray
    cycles: np.ndarray  # of each user's CFO in one sample

    @classmethod
    def draw(
        cls, sizes: tuple[int, ...], longest: float, direct_db: float, rng: np.random.Generator
    ) -> "Site":
        """`sizes` are the users, antennas, paths and subcarriers. `longest` is in samples.

        One element has a mean power of 1, and the users differ by up to 10 dB.
        """
        users, antennas, paths, subcarriers = sizes
        rays = np.zeros((users, antennas, paths, round(OVER * longest) + 1), complex)
        for k in range(users):
            for delay in (rng.integers(OVER), *rng.integers(rays.shape[-1], size=3)):
                gains = rng.normal(size=(antennas, paths, 2)) @ [1, 1j]
                rays[k, :, :, delay] += gains * np.exp(-delay / rays.shape[-1])
        site = cls(rays, rng.uniform(-0.45, 0.45, users) / subcarriers)
        power = (abs(site.response()[:, :, 1:]) ** 2).sum(axis=-1).mean(axis=(1, 2))
        levels = 10 ** rng.permutation(np.r_[0, rng.random(users - 1)])
        rays *= np.sqrt(levels / levels.mean() / power)[:, None, None, None]
        rays[:, :, 0] *= 10 ** (direct_db / 20)
        return site

    def response(self) -> np.ndarray:
        """Return the sampled channel, with both filters, as (user, antenna, path, tap)."""
        times = np.arange(len(FILTER)) / OVER
        shifted = FILTER * np.exp(-2j * np.pi * np.outer(self.cycles, times))
        pulses = np.array([np.convolve(OVER * FILTER, x) for x in shifted])
        return fftconvolve(self.rays, pulses[:, None, None], axes=-1)[..., ::OVER]

    def carry(self, sent: np.ndarray, surface: np.ndarray) -> np.ndarray:
        """Return (antenna, sample) for `sent` (user, sample) and `surface` (path, sample).

        Time 0 is the first sample. The surface switches as a block's first pulse peaks.
        """
        pulses = np.zeros((len(sent), OVER * sent.shape[1]), complex)
        pulses[:, ::OVER] = OVER * sent
        on_air = fftconvolve(pulses, FILTER[None], axes=1)
        edges = (HALF - OVER // 2, HALF + OVER // 2)
        coefficients = np.pad(np.repeat(surface, OVER, axis=1), [(0, 0), edges], "edge")
        heard = 0
        for wave, rays, cycles in zip(on_air, self.rays, self.cycles, strict=True):
            arriving = fftconvolve((wave * coefficients)[None], rays, axes=-1).sum(axis=1)
            heard += arriving * np.exp(2j * np.pi * cycles * np.arange(arriving.shape[1]) / OVER)
        return fftconvolve(heard, FILTER[None], axes=1)[:, ::OVER]


def noise(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Return noise of power 1 that has passed the receive filter."""
    white = rng.normal(size=(shape[0], OVER * shape[1], 2)) @ [1, 1j]
    return fftconvolve(white, FILTER[None], "same", 1)[:, ::OVER] / np.sqrt(2 * FILTER @ FILTER)


def converted(samples: np.ndarray) -> np.ndarray:
    """Round the samples as a 16-bit converter at half its full scale would."""
    step = abs(samples).max() / 2**14
    return np.round(samples / step) * step
