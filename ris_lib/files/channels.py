"""Channels that a user brings, normalized."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Channels:
    """Channels from `load_channels`. Print it to see the sizes and the normalization.

    Attributes
    ----------
    g : (realization, user, antenna, path, tap)
        Scaled so that each user's mean cascaded channel has power 1.
    gain_db : (user,)
        That mean power as it was in the file.
    unused : names
        The file's other variables.
    notes : sentences
        How much energy was cut, and any doubt about how the file was read.
    """

    g: Array
    gain_db: Array
    unused: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def users(self) -> int:
        """The number of users, K."""
        return int(self.g.shape[1])

    @property
    def antennas(self) -> int:
        """The number of antennas, M."""
        return int(self.g.shape[2])

    @property
    def elements(self) -> int:
        """The number of RIS elements, R."""
        return int(self.g.shape[3]) - 1

    @property
    def taps(self) -> int:
        """The number of taps, L."""
        return int(self.g.shape[4])

    @cached_property
    def direct_power(self) -> Array:
        """Each user's mean direct-path power, over that of one cascaded channel."""
        return (abs(self.g[:, :, :, 0]) ** 2).sum(axis=-1).mean(axis=(0, 2))

    @cached_property
    def digest(self) -> str:
        """Identifies the values in a checkpoint."""
        content = np.ascontiguousarray(self.g, np.complex64).tobytes()
        return hashlib.sha256(repr(self.g.shape).encode() + content).hexdigest()

    def __repr__(self) -> str:
        def listed(values: Iterable[float]) -> str:
            return ", ".join(f"{value:.1f}" for value in values)

        with np.errstate(divide="ignore"):
            direct = 10 * np.log10(self.direct_power)
        unused = [f"Not used: {', '.join(self.unused)}."] if self.unused else []
        summary = (
            f"Channels: {len(self.g)} realization(s), {self.users} users, "
            f"{self.antennas} antennas, {self.elements} elements, {self.taps} taps.\n"
            f"Each user's mean cascaded channel was scaled from {listed(self.gain_db)} dB to 0 dB, "
            "and snr_db refers to it. In simulate, transmit_dbm restores those gains."
        )
        kept = f"The direct path keeps its relative strength: {listed(direct)} dB."
        if not self.direct_power.any():
            kept = "There is no direct path."
        return "\n".join([summary, kept, *unused, *self.notes])


def listed_numbers(numbers: list[int]) -> str:
    """Write the first few of some numbers."""
    return ", ".join(map(str, numbers[:20])) + ", …" * (len(numbers) > 20)


def normalized(g: Array) -> Channels:
    """Scale each user so that its mean cascaded channel has power 1."""
    g = np.array(g if g.ndim == 5 else g[None], complex, order="C")
    if g.shape[3] < 2:
        raise ValueError(
            "g must have at least 2 paths, the direct one and then one for each element"
        )
    power = (abs(g[:, :, :, 1:]) ** 2).sum(axis=-1).mean(axis=(0, 2, 3))
    if not ((power > 0) & np.isfinite(power)).all():
        raise ValueError(
            f"every user needs some reflected power, but their mean powers are {power}"
        )
    # HDF5, and an array that was allocated beforehand, hold zeros until they are written.
    if unwritten := (np.flatnonzero(~g.any(axis=(1, 2, 3, 4))) + 1).tolist():
        raise ValueError(
            f"realization(s) {listed_numbers(unwritten)} of {len(g)}, counted from 1, are all "
            "zero, as if they were never written; cut them out"
        )
    g /= np.sqrt(power)[:, None, None, None]
    g.flags.writeable = False
    return Channels(g, 10 * np.log10(power))
