"""The objective (25) of the RIS phases, its gradient (30), and a bound on its maximum."""

import numpy as np

from ..arrays import Array


class Objective:
    """f(φ) = Σ log(1 + snr |hφ|²) for `h` with axes (antenna × tone, path).

    Terms are computed in the precision of `h`, and summed in double.
    """

    def __init__(self, h: Array, snr: float) -> None:
        self.h, self.snr = h, snr
        self.paths = int(h.shape[1])

    def field(self, phases: Array) -> Array:
        """Return hφ, the channel that the RIS setting makes."""
        return self.h @ phases.astype(self.h.dtype)

    def value(self, field: Array) -> float:
        """Return f, given hφ."""
        return float(self.values(field))

    def values(self, fields: Array) -> Array:
        """Return f for each row of `fields`."""
        return _sum_of_logs(self.snr * _power(fields))

    def along(self, rest: Array, path: int, options: Array) -> Array:
        """Return f for each of `options` as one path's coefficient, given hφ without that path."""
        own = self.h[:, path]
        cross = 2 * rest.conj() * own
        parts = np.array([_power(rest) + _power(own), cross.real, cross.imag])
        weights = self.snr * np.array([np.ones(len(options)), options.real, -options.imag]).T
        return _sum_of_logs(abs(weights.astype(parts.dtype) @ parts))

    def gradient(self, field: Array) -> Array:
        """Return ∂f/∂φ* for all paths, given hφ."""
        weighted = field * (self.snr / (1 + self.snr * _power(field)))
        return (weighted.conj() @ self.h).conj().astype(complex)

    def upper_bound(self, phases: Array) -> float:
        """Return a value that f cannot exceed at any unit-modulus φ; `phases` only tightens it.

        The logarithm lies below its tangent at any a > 0, which leaves a quadratic form φᴴQφ.
        For any real d, that is at most Σd + (R+1) λ_max(Q − diag d).
        """
        h = self.h.astype(complex, copy=False)
        reached = 1 + self.snr * _power(h @ phases)
        bounds = [np.log1p(self.snr * abs(h).sum(axis=1) ** 2).sum()]
        mean = reached.mean()
        # Fading rows suit one tangent for all, and steady rows their own.
        for a in (reached,) if reached.min() > 0.1 * mean else (np.full_like(reached, mean),):
            form = gram(h * np.sqrt(self.snr / a)[:, None])
            top = project(power_method(form, phases[:, None], 30)[:, 0])
            d = (top.conj() * (form @ top)).real
            quadratic = d.sum() + self.paths * np.linalg.eigvalsh(form - np.diag(d))[-1]
            bounds.append((np.log(a) + 1 / a - 1).sum() + quadratic)
        return float(min(bounds) * (1 + 1e-12) + 1e-15 * len(h))  # room for rounding


def _sum_of_logs(x: Array) -> Array:
    # log1p is several times slower, and needed only when the terms are small.
    logs = np.log(1 + x) if x[..., ::16].sum() > x.size / 16 else np.log1p(x)
    return logs.sum(axis=-1, dtype=float)


def _power(z: Array) -> Array:
    return z.real**2 + z.imag**2


def gram(h: Array) -> Array:
    """Return hᴴh in double precision."""
    return (h.conj().T @ h).astype(complex)


def project(z: Array) -> Array:
    """Move each entry to the nearest point of the unit circle, and 0 to 1: eq. (32)."""
    size = abs(z)
    return np.divide(z, size, out=np.ones_like(z), where=size > 0)


def power_method(form: Array, starts: Array, steps: int) -> Array:
    """Raise φᴴQφ from each column of `starts`. Removing Q's smallest eigenvalue speeds it up."""
    shifted = form - np.linalg.eigvalsh(form)[0] * np.eye(len(form))
    for _ in range(steps):
        starts = project(shifted @ starts)
    return starts
