"""Files of interleaved I and Q: raw ones in any SigMF datatype, and two-channel WAV."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from ..arrays import Array

HOW_TO_READ = (
    "For whole-number samples pass datatype: 'ci16_le' for UHD's default, 'ci8' for HackRF, or "
    "'cu8' for RTL-SDR"
)
_WHOLE_NUMBERS = ("ci8", "cu8", "ci16_le", "cu16_le", "ci16_be", "cu16_be", "ci32_le", "cu32_le")
_WAV_TYPES = {(1, 8): "cu8", (1, 16): "ci16_le", (1, 24): "ci32_le", (1, 32): "ci32_le"}
_WAV_TYPES |= {(3, 32): "cf32_le", (3, 64): "cf64_le"}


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
    clocks: tuple[Callable[[int], Fraction], ...] = ()
    doubt: str = ""  # on how the file was read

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

    return Recording(
        antennas, len(place) // size, read, doubt=_better_datatype(path, datatype, place)
    )


def as_declared(
    path: Path, declared: object, given: str | None, antennas: int, place: range
) -> Recording:
    """Read in a header's datatype, or in the `given` one unless the samples contradict that."""
    if not given:
        return interleaved(path, declared, antennas, place)
    found = interleaved(path, given, antennas, place)
    if found.doubt and not _better_datatype(path, declared, place):
        raise ValueError(f"it declares {declared}, but datatype is {given!r}. {found.doubt}")
    return found


def _absurd_share(values: Array) -> float:
    """Whole numbers, doubles and text turn into absurd values when they are read as floats."""
    with np.errstate(invalid="ignore"):
        absurd = ~(abs(values) < 1e15) | ((values != 0) & (abs(values) < 1e-25))
        return float(absurd.sum() / max(np.count_nonzero(values), 1))


def looks_like_complex64(path: Path) -> bool:
    """Tell whether a raw file's start and its middle make sense as singles."""
    offsets = (0, path.stat().st_size // 16 * 8)
    values = np.concatenate([np.fromfile(path, "<f4", 1 << 14, offset=x) for x in offsets])
    return _absurd_share(values) <= 0.05


def _better_datatype(path: Path, datatype: object, place: range) -> str:
    """Name a datatype under which the samples look far more like a signal, if there is one.

    A wrong sign puts small samples at the ends of the range, and a wrong byte order all over it.
    """
    given = part_type(datatype)
    size, half = min(len(place), 1 << 18) // 8 * 8, max(len(place) - (1 << 18), 0) // 16 * 8
    content = np.fromfile(path, "u1", size, offset=place.start + half)
    if given.kind == "f":
        is_absurd = _absurd_share(content.view(given)) > 0.25
        return f"Its samples make no sense as {datatype!r}. {HOW_TO_READ}." if is_absurd else ""

    def power(name: object) -> float:
        return float(_complex(content.view(part_type(name)).reshape(-1, 1, 2)).var())

    # Floats look like loud noise when they are read as whole numbers.
    for name in ("cf32_le", "cf32_be"):
        singles = content.view(part_type(name))
        are_floats = np.count_nonzero(singles) > 500 and _absurd_share(singles) == 0
        if are_floats and power(datatype) > 0.1:
            return f"Its samples fit the datatype {name!r} far better than {datatype!r}."
    best = min(_WHOLE_NUMBERS, key=power) if size else datatype
    if not size or power(best) >= power(datatype) / 3:
        return ""
    # Of those that fit alike, the one with the same size of number is meant.
    alike = [name for name in _WHOLE_NUMBERS if power(name) <= 1.5 * power(best)]
    best = min(alike, key=lambda name: part_type(name).itemsize != given.itemsize)
    return f"Its samples fit the datatype {best!r} far better than {datatype!r}, unless they clip."


def wav(path: Path, given: str | None = None) -> Recording:
    """Read a WAV file with I on the left and Q on the right.

    SciPy trusts the header's sizes, and so does soundfile. But a recorder that was killed leaves
    them at zero, and past 4 GiB they overflow.
    """
    chunks, end = {}, path.stat().st_size
    with path.open("rb") as file:
        file.seek(12)
        while (head := file.read(8))[:4] != b"data":
            if len(head) < 8:
                raise ValueError("it is a WAV file without samples")
            size = int.from_bytes(head[4:], "little")
            chunks[head[:4]] = file.read(size + size % 2)
        first, size = file.tell(), int.from_bytes(head[4:], "little")
    kind, channels, rate, _, _, bits = struct.unpack_from("<2H2I2H", chunks[b"fmt "])
    kind = chunks[b"fmt "][24] if kind == 0xFFFE else kind  # the extensible format
    if channels != 2:
        raise ValueError(f"a WAV file needs two channels, I and Q, but has {channels}")
    if (datatype := _WAV_TYPES.get((kind, bits))) is None:
        raise ValueError(
            f"it is a WAV file of the format {kind} with {bits} bits, which is not PCM"
        )
    if b"ds64" in chunks:
        size = int.from_bytes(chunks[b"ds64"][8:16], "little")
    size = end if size in (0, 2**32 - 1) else size + max(end - first - size, 0) // 2**32 * 2**32
    place = range(first, min(first + size, end))
    if bits != 24 or given:
        return replace(as_declared(path, datatype, given, 1, place), sample_rate_hz=rate)

    def read(start: int, stop: int) -> Array:
        three = np.fromfile(path, "u1", 6 * (stop - start), offset=first + 6 * start)
        four = np.pad(three.reshape(-1, 3), [(0, 0), (1, 0)])
        return _complex(four.view("<i4").reshape(-1, 1, 2))

    return Recording(1, len(place) // 6, read, rate)
