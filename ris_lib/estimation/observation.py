"""What an estimator gets to see."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..training.frame import Frame


@dataclass(frozen=True, eq=False)
class Observation:
    """All that an estimator is told.

    Parameters
    ----------
    samples : (block, sample, antenna)
        What was received at the times `frame.listen`.
    frame : Frame
        The known pilots and patterns.
    noise_power : float
        The assumed σ².
    tap_powers : (tap,)
        The assumed mean power of each tap, summed over the paths.
    rough_cfo : (user,), optional
        What the search in a recording has found, or with `carry_cfo` the long frame.
    earlier : (user, antenna, path, tap), optional
        The channel estimate from the scheme's `earlier` frame, if it has one.
    """

    samples: Array
    frame: Frame
    noise_power: float
    tap_powers: Array
    rough_cfo: Array | None = None
    earlier: Array | None = None

    def at(self, times: Any) -> Array:
        """Return the samples at `times` of every block; negative times lie in the prefix."""
        rows = self.frame.rows(times)
        if rows.ndim == 1 and rows.size and (np.diff(rows) == 1).all():
            return self.samples[:, rows[0] : rows[-1] + 1]
        return self.samples[:, rows]

    def copied(self) -> "Observation":
        """Return the same with arrays of its own, which a function may then overwrite."""
        arrays: dict[str, Any] = {n: x for n, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **{name: x.copy("K") for name, x in arrays.items()})

    def narrowed(self, frame: Frame) -> "Observation":
        """Return only what `frame` listens to. It must otherwise equal this one's frame."""
        if frame is self.frame:
            return self
        return replace(self, samples=self.at(frame.listen), frame=frame)
