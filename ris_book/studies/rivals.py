"""Ways to set a large surface that pick one of the patterns tried, on the airtime of `angular`."""

import dataclasses

import numpy as np

from ris_lib import Frame, Observation, Scenario, Scheme
from ris_lib.estimation.solving import solve_groups
from ris_lib.propagation.geometry import grid_shape
from ris_lib.schemes.anchored import cfo_from_repeats
from ris_lib.schemes.angular import angular_frame


def _wide_beams(elements: int, beams: int) -> np.ndarray:
    """Return (element, beam) along one side. A chirp widens each, so that they leave no gap."""
    n = (np.arange(elements) - (elements - 1) / 2)[:, None]
    return np.exp(2j * np.pi * (n * np.arange(beams) + n**2 / (2 * elements)) / beams)


def _beam_frame(s: Scenario) -> Frame:
    frame = angular_frame(s)
    sides = zip(grid_shape(s.elements), grid_shape(s.angular_blocks - 3), strict=True)
    beams = np.kron(*(_wide_beams(*side) for side in sides))
    patterns = np.vstack([np.ones(beams.shape[1]), beams])
    return dataclasses.replace(frame, patterns=patterns[:, frame.pattern_numbers])


def _best_pattern(seen: Observation, cfo: np.ndarray) -> np.ndarray:
    """Return a channel for which each user's loudest pattern is the best of all."""
    patterns = seen.frame.patterns
    heard = np.einsum("kmrl,rb->kbml", solve_groups(seen, cfo), patterns, optimize=True)
    best = (abs(heard) ** 2).sum(axis=(2, 3)).argmax(axis=1)
    loudest = heard[np.arange(len(heard)), best]
    return np.einsum("kml,rk->kmrl", loudest, patterns[:, best].conj()) / len(patterns)


BEAM_SWEEP = Scheme("beam sweep", _beam_frame, cfo_from_repeats, _best_pattern)
BEST_RANDOM = Scheme("best random", angular_frame, cfo_from_repeats, _best_pattern)
