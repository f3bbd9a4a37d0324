"""From a frequency response to taps, by the tones that hold data."""

import numpy as np

from ..arrays import Array

ROUNDING = (4 * np.finfo(np.float32).eps) ** 2
"""A tap with less than this share of its link's energy holds only rounding error."""

POOR_FIT = 0.01
"""Taps that miss a larger share of the energy get a warning."""

MOST_EXCESS_DB = 0.5
"""How far the taps' energy may lie from the mean power of the tones that they were fitted to."""


def fewest_taps(taps: Array, floor: float = 0.0) -> int:
    """Count the taps up to the last one that is, in any link, above rounding and above `floor`."""
    power = abs(taps.reshape(-1, taps.shape[-1])) ** 2
    audible = power > np.maximum(ROUNDING * power.sum(axis=1, keepdims=True), floor)
    return int(np.flatnonzero(audible.any(axis=0)).max(initial=0)) + 1


def _excess_db(taps: Array, response: Array) -> float:
    """Return the taps' energy over the response's mean power, averaged over the links.

    That energy is the mean power of all tones, so it shows what a fit does on the unused ones.
    """
    power = np.mean(abs(response) ** 2, axis=1)
    ratios = np.sum(abs(taps[power > 0]) ** 2, axis=1) / power[power > 0]
    return float(10 * np.log10(ratios.mean()))


def _bounded(triangle: Array, parts: Array, energy: Array) -> Array:
    """Solve triangle @ taps = parts for each link, with the least ridge that keeps its `energy`."""
    left, values, right = np.linalg.svd(triangle)
    projected = values * (parts @ left.conj())
    powers = abs(projected) ** 2
    low, high = np.full((2, len(parts), 1), [[[-24.0]], [[6.0]]])  # the ridge's logarithm
    for _ in range(20):  # bisection
        middle = (low + high) / 2
        found = np.sum(powers / (values**2 + 10**middle) ** 2, axis=1)
        is_too_strong = (found > energy)[:, None]
        low, high = np.where(is_too_strong, middle, low), np.where(is_too_strong, high, middle)
    return projected / (values**2 + 10**high) @ right.conj()


def _fitted(links: Array, used: Array) -> tuple[Array, bool]:
    """Fit the fewest taps that leave only noise on the `used` tones. Tell if it took a ridge."""
    tones, response = np.flatnonzero(used), links[:, used]
    most = max(len(tones) // 2, 1)  # more would amplify the noise in the gaps
    delays = np.arange(min(most + 1, len(tones)))
    q, r = np.linalg.qr(np.exp(-2j * np.pi / len(used) * np.outer(tones, delays)), "complete")
    parts = response @ q.conj()  # what each further tap explains, and then the rest
    left = np.cumsum((abs(parts) ** 2).sum(axis=0)[::-1])[::-1]
    noise = np.r_[left[1:], 0][:most] / np.maximum(len(tones) - 1 - delays[:most], 1)
    count = 1 + int(np.argmax(noise <= max(2 * noise.min(), ROUNDING * left[0] / len(tones))))

    def solved(count: int) -> Array:
        return np.linalg.solve(r[:count, :count], parts[:, :count].T).T

    # True taps stay as they are when one more is fitted. A ray between two samples has no true
    # taps: least squares then trades a better fit for huge values on the unused tones.
    taps, one_more = solved(count), solved(min(count + 1, len(delays)))
    is_settled = np.linalg.norm(one_more[:, :count] - taps) < 0.01 * np.linalg.norm(taps)
    if is_settled or abs(_excess_db(taps, response)) < MOST_EXCESS_DB:
        return taps, False
    return _bounded(r[:count, :count], parts[:, :count], np.mean(abs(response) ** 2, axis=1)), True


def to_taps(name: str, response: Array, centred: bool, floor: float) -> tuple[Array, str, bool]:
    """Return the taps of a response (…, tone), a note on them, and whether that is a warning."""
    count = response.shape[-1]
    order = np.fft.ifftshift(np.arange(count)) if centred else np.arange(count)
    links = response.reshape(-1, count)[:, order]
    # A radio fills its unused tones with zero, or with one constant in every link.
    varies = np.count_nonzero(links - links[0], axis=0) > 0
    used = np.array(varies if 2 * varies.sum() > count else links.any(axis=0) | ~links.any())
    every = np.fft.ifft(links * used)
    if used.all():
        taps, is_bounded = every[:, : fewest_taps(every, floor)], False
    else:
        taps, is_bounded = _fitted(links, used)
    error = (np.fft.fft(taps, count) - links)[:, used]
    missed = np.sum(abs(error) ** 2) / (np.sum(abs(links[:, used]) ** 2) or 1)
    note = (
        f"The tones of {name} became {taps.shape[1]} taps, which explain {1 - missed:.2%} of them."
    )
    if not used.all():
        note += f" Tones {np.sort(order[~used]).tolist()} hold no data, and were left out."
    excess_db = _excess_db(taps, links[:, used]) if is_bounded else 0.0
    if is_bounded:
        note += (
            " The data do not settle the response there, as when rays lie between the samples. So "
            f"the fit was held to the other tones' power, and is {excess_db:+z.1f} dB from it."
        )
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
    is_doubtful = backwards or missed > POOR_FIT or abs(excess_db) > MOST_EXCESS_DB
    return taps.reshape(*response.shape[:-1], -1), note, bool(is_doubtful)
