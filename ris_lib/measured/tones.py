"""From a frequency response to taps, by the tones that hold data."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

ROUNDING = (4 * np.finfo(np.float32).eps) ** 2
"""A tap with less than this share of its link's energy holds only rounding error."""

POOR_FIT = 0.01
"""Taps that miss a larger share of the energy get a warning."""

MOST_EXCESS_DB = 0.5
"""How far the taps' energy may lie from the mean power of the tones that they were fitted to."""

FEW_LINKS = 10
"""With fewer, the power on the unused tones cannot be guessed from that on the others."""


class Taps(NamedTuple):
    """A response as taps, a note on them, and whether that is a warning.

    `guessed` marks the tones on which the data leave the response open. The first `lead` taps lie
    before time 0.
    """

    values: Array
    note: str
    is_doubtful: bool
    guessed: Array
    lead: int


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


def _has_later_rays(rest: Array, used: Array, limit: int, energy: float) -> bool:
    """Tell whether the first `limit` delays hold clearly more of a fit's `rest` than later ones."""
    spectrum = np.zeros((len(rest), len(used)), complex)
    spectrum[:, used] = rest
    profile = np.sum(abs(np.fft.ifft(spectrum)) ** 2, axis=0)
    is_rounding = np.sum(abs(rest) ** 2) < ROUNDING * energy
    return bool(not is_rounding and profile[:limit].mean() > 1.5 * profile[limit:].mean())


def _fitted(links: Array, used: Array) -> tuple[Array, bool]:
    """Fit the fewest taps that leave only noise on the `used` tones. Tell if they are settled."""
    tones, response = np.flatnonzero(used), links[:, used]
    limit, most = max(len(tones) // 2, 1), 16  # more would amplify the noise in the gaps
    while True:  # the work grows with the square of the taps, so try a few first
        most = min(4 * most, limit)
        delays = np.arange(min(most + 1, len(tones)))
        q, r = np.linalg.qr(np.exp(-2j * np.pi / len(used) * np.outer(tones, delays)))
        parts = response @ q.conj()  # what each further tap explains
        rest = response - parts @ q.T
        if most == limit or not _has_later_rays(rest, used, limit, np.sum(abs(response) ** 2)):
            break
    left = np.cumsum(np.r_[(abs(parts) ** 2).sum(axis=0), np.sum(abs(rest) ** 2)][::-1])[::-1]
    noise = left[1 : most + 1] / np.maximum(len(tones) - 1 - delays[:most], 1)
    count = 1 + int(np.argmax(noise <= max(2 * noise.min(), ROUNDING * left[0] / len(tones))))

    def solved(count: int) -> Array:
        return np.linalg.solve(r[:count, :count], parts[:, :count].T).T

    # True taps stay as they are when one more is fitted. A ray between two samples has no true
    # taps: least squares then trades a better fit for huge values on the unused tones.
    taps, one_more = solved(count), solved(min(count + 1, len(delays)))
    is_settled = np.linalg.norm(one_more[:, :count] - taps) < 0.01 * np.linalg.norm(taps)
    if is_settled or abs(_excess_db(taps, response)) < MOST_EXCESS_DB:
        return taps, bool(is_settled)
    power = np.mean(abs(response) ** 2, axis=1)
    return _bounded(r[:count, :count], parts[:, :count], power), False


def _delayed(links: Array, samples: int) -> Array:
    return links * np.exp(-2j * np.pi * samples * np.fft.fftfreq(links.shape[1]))


def _missed(taps: Array, links: Array, used: Array) -> float:
    """Return the share of the energy on the `used` tones that the taps do not explain."""
    error = (np.fft.fft(taps, len(used)) - links)[:, used]
    return float(np.sum(abs(error) ** 2) / (np.sum(abs(links[:, used]) ** 2) or 1))


def _lead_of_all_tones(links: Array) -> int:
    """Count the taps before time 0. The inverse DFT wraps them round, to behind a quiet stretch."""
    profile, quarter = np.mean(abs(np.fft.ifft(links)) ** 2, axis=0), links.shape[1] // 4
    if quarter < 4:  # too few to tell a quiet stretch
        return 0
    quiet = max(profile[2 * quarter : 3 * quarter].mean(), ROUNDING * profile.sum())
    loud = np.flatnonzero(profile[-quarter:] > 30 * quiet)
    return quarter - int(loud[0]) if loud.size else 0


def _lead_of_some_tones(links: Array, used: Array) -> int:
    """Find the least delay after which taps explain the `used` tones about as well as any can.

    A radio starts its window near the strongest ray, so some rays of real CSI come before that.
    """
    missed = {}
    for lead in (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32):
        if lead <= len(used) // 4:
            later = _delayed(links[:: 1 + len(links) // 200], lead)
            missed[lead] = _missed(_fitted(later, used)[0], later, used)
            if missed[lead] < POOR_FIT:
                return lead
    return next(lead for lead in missed if missed[lead] < 1.5 * min(missed.values()))


def gain_doubt(taps: Array, guessed: Array) -> str:
    """Say so if the guessed tones may have put the gain of these taps (…, tap) wrong."""
    links = taps.reshape(-1, taps.shape[-1])
    if not guessed.any() or not links.any():
        return ""
    excess_db = _excess_db(links, np.fft.fft(links, len(guessed))[:, ~guessed])
    if abs(excess_db) > MOST_EXCESS_DB:
        return f"The guess moves the gain by {excess_db:+.1f} dB from that of the used tones."
    if len(links) < FEW_LINKS and guessed.mean() > 0.25:
        return "With so few links, the gain over the whole band can be off by decibels."
    return ""


def _faint_tones(links: Array) -> str:
    """Say so if many tones hold only noise, as unused ones do that nobody has set to zero."""
    power = np.mean(abs(links) ** 2, axis=0)
    is_faint = (power > 0) & (power < 0.01 * np.percentile(power, 75))
    if is_faint.mean() < 0.15 or len(power) < 16:
        return ""
    return (
        f"{is_faint.sum()} tones are over 20 dB weaker than the others, and lower the gain. If "
        "they are unused, set them to zero."
    )


def to_taps(name: str, response: Array, centred: bool, floor: float) -> Taps:
    """Return the taps of a response (…, tone)."""
    count = response.shape[-1]
    order = np.fft.ifftshift(np.arange(count)) if centred else np.arange(count)
    links = response.reshape(-1, count)[:, order]
    # A radio fills its unused tones with zero, or with one constant in every link.
    varies = np.count_nonzero(links - links[0], axis=0) > 0
    used = np.array(varies if 2 * varies.sum() > count else links.any(axis=0) | ~links.any())
    is_gap = np.mean(links[:, used] == 0, axis=1)
    if ((0.25 < is_gap) & (is_gap < 1)).any() and used.sum() >= 16:
        raise ValueError(f"the links of {name} hold data on different tones; load them one by one")

    # Every link counts alike, or a strong direct path or user would decide for all the others.
    size = np.sqrt(np.mean(abs(links[:, used]) ** 2, axis=1, keepdims=True))
    size[size == 0] = 1
    if used.all():
        links = _delayed(links, lead := _lead_of_all_tones(links / size))
        every = np.fft.ifft(links)
        taps, is_settled = every[:, : fewest_taps(every, floor)], True
    else:
        links = _delayed(links, lead := _lead_of_some_tones(links / size, used))
        taps, is_settled = _fitted(links / size, used)
        taps = taps * size
    missed = _missed(taps / size, links / size, used)
    if missed > 0.5 and not used.all():
        raise ValueError(
            f"taps explain only {1 - missed:.0%} of the tones of {name}. With unused tones, its "
            f"rays must lie within the first {used.sum() // 2} taps, so take any common delay off"
        )
    note = (
        f"The tones of {name} became {taps.shape[1]} taps, which explain {1 - missed:.2%} of them."
    )
    if not used.all():
        note += f" Tones {np.sort(order[~used]).tolist()} hold no data, and were left out."
    if not is_settled:
        note += " The data do not settle the response there, so it is a guess of about their power."
    guessed = ~used & (not is_settled)
    doubts = [x for x in (gain_doubt(taps, guessed), _faint_tones(links * used)) if x]
    note = " ".join([note, *doubts])
    is_doubtful = bool(missed > POOR_FIT or doubts)
    return Taps(taps.reshape(*response.shape[:-1], -1), note, is_doubtful, guessed, lead)
