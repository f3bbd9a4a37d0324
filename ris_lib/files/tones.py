"""From a frequency response to taps, by the tones that hold data."""

import numpy as np

from ..arrays import Array

ROUNDING = (4 * np.finfo(np.float32).eps) ** 2
"""A tap with less than this share of its link's energy holds only rounding error."""

POOR_FIT = 0.01
"""Taps that miss a larger share of the energy get a warning."""


def fewest_taps(taps: Array, floor: float = 0.0) -> int:
    """Count the taps up to the last one that is, in any link, above rounding and above `floor`."""
    power = abs(taps.reshape(-1, taps.shape[-1])) ** 2
    audible = power > np.maximum(ROUNDING * power.sum(axis=1, keepdims=True), floor)
    return int(np.flatnonzero(audible.any(axis=0)).max(initial=0)) + 1


def _fitted(links: Array, used: Array) -> Array:
    """Least squares on the `used` tones, with the fewest taps that leave only noise."""
    tones = np.flatnonzero(used)
    delays = np.arange(max(len(tones) // 2, 1))  # more would amplify the noise in the gaps
    q, r = np.linalg.qr(np.exp(-2j * np.pi / len(used) * np.outer(tones, delays)), "complete")
    parts = links[:, used] @ q.conj()  # what each further tap explains, and then the rest
    left = np.cumsum((abs(parts) ** 2).sum(axis=0)[::-1])[::-1]
    noise = np.r_[left[1:], 0][delays] / np.maximum(len(tones) - 1 - delays, 1)
    count = 1 + np.argmax(noise <= max(2 * noise.min(), ROUNDING * left[0] / len(tones)))
    return np.linalg.solve(r[:count, :count], parts[:, :count].T).T


def to_taps(name: str, response: Array, centred: bool, floor: float) -> tuple[Array, str, bool]:
    """Return the taps of a response (…, tone), a note on them, and whether that is a warning."""
    count = response.shape[-1]
    order = np.fft.ifftshift(np.arange(count)) if centred else np.arange(count)
    links = response.reshape(-1, count)[:, order]
    # A radio fills its unused tones with zero, or with one constant in every link.
    varies = np.count_nonzero(links - links[0], axis=0) > 0
    used = np.array(varies if 2 * varies.sum() > count else links.any(axis=0) | ~links.any())
    every = np.fft.ifft(links * used)
    taps = every[:, : fewest_taps(every, floor)] if used.all() else _fitted(links, used)
    error = (np.fft.fft(taps, count) - links)[:, used]
    missed = np.sum(abs(error) ** 2) / (np.sum(abs(links[:, used]) ** 2) or 1)
    note = (
        f"The tones of {name} became {taps.shape[1]} taps, which explain {1 - missed:.2%} of them."
    )
    if not used.all():
        note += f" Tones {np.sort(order[~used]).tolist()} hold no data, and were left out."
    profile, quarter = (abs(every) ** 2).sum(axis=0), count // 4
    before, after = profile[count - quarter :].sum(), profile[1 : 1 + quarter].sum()
    backwards = before > max(
        3 * after, 0.05 * profile.sum(), 0.9 * profile.sum() - profile[0] - after
    )
    if backwards:
        note += (
            " Its delays run backwards, as if the imaginary part came first or the sign of the "
            f"phase were the other one. If so, write conj({name}(…)) in the layout."
        )
    return taps.reshape(*response.shape[:-1], -1), note, bool(backwards or missed > POOR_FIT)
