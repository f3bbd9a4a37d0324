"""Files of interleaved I and Q: raw ones in any SigMF datatype, and two-channel WAV."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array

HOW_TO_READ = (
    "For whole-number samples pass datatype: 'ci16_le' for UHD's default, 'ci8' for HackRF, or "
    "'cu8' for RTL-SDR"
)


@dataclass(frozen=True)
class Recording:
    """`read(first, stop)` gives (antenna, sample). The rate is None if the source has none.

    `clocks` has a function for each file that declares when its samples were taken. It maps a
    sample's place in the file to its time in samples.
    """

    antennas: int
    length: int
    read: Callable[[int, int], Array]
    sample_rate_hz: float | None = None
    clocks: tuple[Callable[[int], int], ...] = ()

    def piece(self, first: int, stop: int) -> Array:
        """Return the part of these samples that exists, after checking it."""
        first, stop = (min(max(place, 0), self.length) for place in (first, stop))
        samples = self.read(first, stop)
        if not np.isfinite(samples).all():
            raise ValueError(
                f"recording holds NaN or infinity between samples {first} and {stop}. If it is a "
                f"raw file, it may not be complex64. {HOW_TO_READ}."
            )
        return samples


def part_type(datatype: object) -> np.dtype[np.generic]:
    """Return the NumPy type of one I or Q in a SigMF datatype."""
    form = r"([cr])(?:(f32|f64|[iu]16|[iu]32)_([lb])e|([iu]8)(?:_[lb]e)?)"
    if not (match := re.fullmatch(form, str(datatype).strip().lower())):
        raise ValueError(
            f"datatype must be one of SigMF's, such as 'cf32_le', got {datatype!r}. {HOW_TO_READ}"
        )
    if match[1] == "r":
        raise ValueError(f"it holds real samples ({datatype}), and needs I + jQ")
    kind, order = match[2] or match[4], ">" if match[3] == "b" else "<"
    return np.dtype(f"{order}{kind[0]}{int(kind[1:]) // 8}")


def _complex(parts: Array) -> Array:
    """Turn (sample, antenna, I and Q) into (antenna, sample). Whole numbers get full scale 1."""
    values = parts.astype(np.result_type(parts.dtype, np.float32), order="C", copy=False)
    if parts.dtype.kind != "f":
        half = 2 ** (8 * parts.dtype.itemsize - 1)
        values = (values - half * (parts.dtype.kind == "u")) / half
    return values.view(np.result_type(values, np.complex64))[..., 0].T


def interleaved(path: Path, datatype: object, antennas: int, place: range) -> Recording:
    """Read the bytes at `place`. A last sample that was cut off is left out."""
    part = part_type(datatype)
    size = 2 * antennas * part.itemsize

    def read(first: int, stop: int) -> Array:
        count, offset = 2 * antennas * (stop - first), place.start + first * size
        return _complex(np.fromfile(path, part, count, offset=offset).reshape(-1, antennas, 2))

    return Recording(antennas, len(place) // size, read)


def looks_like_complex64(path: Path) -> bool:
    """Whole numbers, doubles and text turn into absurd values when they are read as singles."""
    offsets = (0, path.stat().st_size // 16 * 8)
    values = abs(np.concatenate([np.fromfile(path, "<f4", 1 << 14, offset=x) for x in offsets]))
    absurd = ~(values < 1e15) | ((0 < values) & (values < 1e-25))
    return bool(absurd.sum() <= 0.05 * np.count_nonzero(values))


def wav(path: Path) -> Recording:
    """Read a WAV file with I on the left and Q on the right."""
    from scipy.io import wavfile

    with warnings.catch_warnings(action="ignore"):  # of the chunks that SDR programs add
        try:
            rate, parts = wavfile.read(path, mmap=True)
        except ValueError:  # 24 bits, or a file that was cut off
            rate, parts = wavfile.read(io.BytesIO(_whole_samples(path.read_bytes())))
    if parts.shape[1:] != (2,):
        raise ValueError(f"a WAV file needs two channels, I and Q, but has {parts[0].size}")
    return Recording(1, len(parts), lambda first, stop: _complex(parts[first:stop, None]), rate)


def _whole_samples(content: bytes) -> bytes:
    """Drop the bytes of a WAV file's last sample, if that was cut off."""
    form, data = content.index(b"fmt "), content.index(b"data") + 8
    size = int.from_bytes(content[form + 20 : form + 22], "little")
    return content[: len(content) - (len(content) - data) % size]
