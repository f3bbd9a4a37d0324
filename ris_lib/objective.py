"""The objective (25) of the RIS phases, its gradient (30), and a bound on its maximum."""

import numpy as np

from .checks import Array


class Objective:
    """f(φ) = Σ log(1 + snr |hφ|²) for `h` with axes (antenna × tone, path).

    Products run in the precision of `h`, and sums in double.
    """

    def __init__(self, h: Array, snr: float) -> None:
        self.h, self.snr = h, snr
        self.paths = int(h.shape[1])

    def field(self, phases: Array) -> Array:
        """Return hφ, the channel that the RIS setting makes."""
        return self.h @ phases.astype(self.h.dtype)

    def value(self, field: Array) -> float:
        """Return f, given hφ."""
        return float(np.log1p(self.snr * _power(field).astype(float, copy=False)).sum())

    def values(self, fields: Array) -> Array:
        """Return f for each row of `fields`, with logarithms in the precision of `h`."""
        values: Array = np.log1p(self.snr * _power(fields)).sum(axis=-1, dtype=float)
        return values

    def gradient(self, field: Array) -> Array:
        """Return ∂f/∂φ* for all paths, given hφ."""
        weighted = field * (self.snr / (1 + self.snr * _power(field)))
        gradient: Array = (weighted.conj() @ self.h).conj().astype(complex)
        return gradient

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


def _power(z: Array) -> Array:
    power: Array = z.real**2 + z.imag**2
    return power


def gram(h: Array) -> Array:
    """Return hᴴh in double precision."""
    product: Array = (h.conj().T @ h).astype(complex)
    return product


def project(z: Array) -> Array:
    """Move each entry to the nearest point of the unit circle, and 0 to 1: eq. (32)."""
    size = abs(z)
    unit: Array = np.divide(z, size, out=np.ones_like(z), where=size > 0)
    return unit


def power_method(form: Array, starts: Array, steps: int) -> Array:
    """Raise φᴴQφ from each column of `starts`. Removing Q's smallest eigenvalue speeds it up."""
    shifted = form - np.linalg.eigvalsh(form)[0] * np.eye(len(form))
    for _ in range(steps):
        starts = project(shifted @ starts)
    return starts
