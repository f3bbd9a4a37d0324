"""Chapter 14's question: the paper's method under one reality after another."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import ris_lib as ris
from ris_lib.schemes.anchored import cfo_from_repeats, with_repeats

from . import system

IDEAL: dict[str, Any] = {
    **system.HARDWARE, **system.WALKING, **system.SITES["blocked"],
    "elements": 256, "refresh_period_s": 0.1, "data_blocks": 750,
    "transmit_dbm": 53, "speed_mps": 0, "heading_deg": None, "clock": "ideal", "phase_bits": None,
}  # fmt: skip
"""The blocked site under the paper's assumptions."""

REALITIES: dict[str, dict[str, Any]] = {
    "ideal": {},
    "power": {"transmit_dbm": 23},
    "walking": {"speed_mps": 1.5, "heading_deg": 90},
    "crystal": {"clock": "shared"},
    "data_bit": {"phase_bits": 1},
    "training_bit": {"patterns": "hadamard"},
}
"""What each step changes. It keeps the changes of the steps above it."""

CHOICES: dict[str, dict[str, Any]] = {
    "weaker": {"transmit_dbm": 13},
    "stronger": {"transmit_dbm": 33},
    "small": {"elements": 64},
    "large": {"elements": 1024},
    "open": {"direct_db": 0},
    "no_direct": {"direct_db": -np.inf},
    "scattered": {"kappa_db": -10, "rays": 16},
    "fast": {"speed_mps": 15},
    "seldom": {"refresh_period_s": 0.5},
    "phase_noise": {"linewidth": 1e-3},
    "fine_crystal": {"cfo_variance": 1e-4},
    "one_in_mirror": {"user_x_m": (21, 30, 21), "user_y_m": (-21, 0, 21)},
    "all_in_mirror": {"user_x_m": (21.2, 21.2, 21.2), "user_y_m": (-20.2, -21.2, -22.2)},
}
"""Choices of ours, to be changed one at a time."""


def up_to(last: str) -> dict[str, Any]:
    """Return the scenario's fields once all realities up to this one have been added."""
    fields = dict(IDEAL)
    for name, changes in REALITIES.items():
        fields |= changes
        if name == last:
            return fields
    raise KeyError(last)


def alone(fields: dict[str, Any]) -> dict[str, Any]:
    """Return these fields for a frame without short ones. It too comes about every 0.1 s."""
    kept = {name: x for name, x in fields.items() if name not in ("carry_cfo", "refresh_period_s")}
    return kept | {"data_blocks": 15_000}


def _repeating_frame(name: str, s: ris.Scenario) -> ris.Frame:
    return with_repeats(ris.get_scheme(name).frame(s))


def repeated(name: str) -> ris.Scheme:
    """Return a scheme with three more copies of its block 0, which refine its CFOs."""
    return replace(
        ris.get_scheme(name),
        name=f"{name}, repeats",
        frame=partial(_repeating_frame, name),
        estimate_cfo=cfo_from_repeats,
    )


def _shuffled_frame(s: ris.Scenario) -> ris.Frame:
    frame = ris.get_scheme("printed").frame(s)
    rows = np.r_[0, 1 + np.random.default_rng(0).permutation(s.elements)]
    return replace(frame, patterns=frame.patterns[rows])


SHUFFLED = replace(ris.get_scheme("printed"), name="printed, shuffled", frame=_shuffled_frame)
"""The paper's method, with the rows of its patterns dealt to the elements in a random order."""


def _square_wave_frame(s: ris.Scenario) -> ris.Frame:
    frame = ris.get_scheme("printed").frame(s.replace(patterns="dft"))
    signs = np.where(frame.patterns.real + frame.patterns.imag >= 0, 1, -1)
    # Patterns b and −b are the same beam, a quarter of a cycle apart, so they go side by side.
    order = np.argsort(abs(np.fft.fftfreq(frame.blocks)), kind="stable")
    return replace(frame, patterns=signs[:, order])


SQUARE_WAVES = replace(ris.get_scheme("printed"), name="printed, beams", frame=_square_wave_frame)
"""The paper's method with the signs of its DFT patterns. These are ±1, and still beams."""


def sent_rate(one: ris.Realization, *, retuned: bool, equalizer: str, power: float = 1) -> float:
    """Return the net sum rate in bit/s/Hz, as measured on OFDMA symbols that go through `send`.

    The "matched" filter undoes each user's own CFO and combines the antennas. The "lmmse"
    equalizer also takes off what the subcarriers leak into each other. Either is told each block's
    common phase for each user and, as in `net_rate`, each subcarrier's mean gain. A symbol has
    the `power` 1 in the built-in data.
    """
    s, starts = one.scenario, one.data_starts
    K, M, N, prefix, blocks = s.users, s.antennas, s.subcarriers, s.prefix_length, len(starts)
    tone = np.arange(N)
    owner = tone % K
    time = np.arange(N) - (prefix - s.taps)  # the window starts early, to leave room for a slip
    noise_power = s.noise_power / power

    symbols = 1j ** one.rng().integers(4, size=(blocks, N))  # QPSK
    own = symbols * (owner == np.arange(K)[:, None, None])  # (user, block, tone)
    body = np.fft.ifft(own, norm="ortho")
    x = body[..., np.arange(-prefix, N) % N].reshape(K, -1)
    y = one.send(x, noise_power=noise_power, retuned=retuned)
    y = y.reshape(M, blocks, prefix + N)[..., prefix + time]
    y = y.swapaxes(0, 1).reshape(blocks, M * N)

    # The receiver's model: column n of A is what subcarrier n leaves at all antennas and times.
    cfo = np.zeros(N) if retuned else one.estimated_cfo[owner]
    response = np.fft.fft(one.effective_estimate, N)[owner, :, tone].T  # (antenna, tone)
    wave = np.exp(2j * np.pi * np.outer(time, tone + cfo) / N) / np.sqrt(N)
    A = (response[:, None] * wave).reshape(M * N, N)
    found = y @ A.conj()
    if equalizer == "lmmse":
        found = np.linalg.solve(A.conj().T @ A + noise_power * np.eye(N), found.T).T

    # A shared crystal also makes the samples slip, which turns each subcarrier by its frequency.
    slip = np.outer(starts + N / 2, cfo * one.frame.clock_ratio)  # in samples
    found *= np.exp(-2j * np.pi * slip * np.fft.fftfreq(N))

    gains = (found * symbols.conj()).reshape(blocks, -1, K)  # (block, own tone, user)
    gains *= np.exp(-1j * np.angle(gains.sum(axis=1, keepdims=True)))
    sinr = abs(gains.mean(axis=0)) ** 2 / gains.var(axis=0)
    data_tones = N - s.tracking * s.tracking_pilots * K
    return float(np.log2(1 + sinr).mean() * data_tones / (N + prefix) * one.data_share)


SENT_RATES = {
    "retuned_rate": partial(sent_rate, retuned=True, equalizer="matched"),
    "full_power_rate": partial(sent_rate, retuned=True, equalizer="matched", power=3),
    "matched_rate": partial(sent_rate, retuned=False, equalizer="matched"),
    "lmmse_rate": partial(sent_rate, retuned=False, equalizer="lmmse"),
}
"""With three users, the power 3 on a third of the subcarriers is that of the pilots."""
