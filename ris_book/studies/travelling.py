"""A decoder that learns each subcarrier's gain from a travelling pilot, for chapters 13 and 14."""

import numpy as np

import ris_lib as ris
from ris_lib.draws import complex_normal
from ris_lib.transmission import data
from ris_lib.transmission.decoding import decoded_rate
from ris_lib.transmission.tracking import fitted, pilot_tones


def _data_blocks(
    one: ris.Realization, starts: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the true gains of these blocks, their PSK symbols, and the combiner's output."""
    s = one.scenario
    weights = data.combiner(data.comb_responses(one.effective_estimate))
    true = data.comb_responses(one.effective_channel(starts))
    gains = data.block_gains(weights, true, one.residual_phase(starts))  # (block, to, from)
    symbols = data.psk(rng.integers(s.psk_order, size=(len(starts), s.subcarriers)), s.psk_order)
    noise = np.sqrt(s.noise_power) * complex_normal(rng, *symbols.shape)
    return gains, symbols, (gains @ symbols[..., None])[..., 0] + noise


def _learned_gains(symbols: np.ndarray, received: np.ndarray, s: ris.Scenario) -> np.ndarray:
    """Return each subcarrier's gain, up to a phase for each user. Only the pilots are read."""
    seen = (received * symbols.conj()).reshape(-1, s.taps, s.users)  # (block, own tone, user)
    staying = pilot_tones(s).argmax() // s.users
    visited = np.delete(np.arange(s.taps), staying)
    learned = np.empty((s.taps, s.users), complex)
    learned[staying] = abs(seen[:, staying]).mean(axis=0)
    for step, tone in enumerate(visited):
        visits = seen[step :: len(visited)]  # the blocks in which the other pilot is on this tone
        common_phase = np.exp(1j * np.angle(visits[:, staying]))
        learned[tone] = np.mean(visits[:, tone] / common_phase, axis=0)
    return learned.ravel()


def travelling_rate(one: ris.Realization, rounds: int = 10, samples: int = 8) -> float:
    """Return the spectral efficiency if one of each user's two tracking pilots travels.

    It moves to the user's next subcarrier in every block. The decoder takes each subcarrier's gain
    from the last `rounds` visits, and no longer from the channel estimate, which still combines the
    antennas. The rate is that of `samples` evenly spread blocks, with the pilots in their usual
    places. The blocks of the first `rounds` count as lost, so a frame needs many more than those.
    """
    s, starts, rng = one.scenario, one.data_starts, one.rng()
    past = rounds * (s.taps - 1)
    true, assumed, errors = [], [], []
    for block in past + (2 * np.arange(samples) + 1) * (len(starts) - past) // (2 * samples):
        gains, symbols, received = _data_blocks(one, starts[block - past : block + 1], rng)
        learned = _learned_gains(symbols[:-1], received[:-1], s)
        undo = np.exp(-1j * np.angle(learned))
        pilots = symbols[-1:, pilot_tones(s)]
        gain, error = fitted(received[-1:] * undo, pilots, abs(learned), s)
        true.append(gains[-1] * undo[:, None])
        assumed.append(gain[0])
        errors.append(error[0])
    rate = decoded_rate(s, np.array(true), np.array(assumed), np.array(errors))
    return rate * (1 - past / len(starts)) * one.data_share
