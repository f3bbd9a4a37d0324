"""Which cells of a run can share a step of a trial: those whose inputs agree up to that step.

A cell's inputs are the fields of its `Scenario`, of its `Scheme` and of the `Cell` itself. The
scenario names the first step of each of its own. The others are listed here. One that is missing
from both tables counts from the very first step, so forgetting it costs time, and never a result.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..scenario import STAGES, Scenario, stage_keys
from ..transmission.phases import choose_phases

STEPS = ("rays", *STAGES)
"""The steps of a trial. The rays are all that is random in a channel, and κ does not enter them."""

FIRST_STEP = {
    "is_earlier": "rays",
    "dtype": "channel",
    "draw_channel": "channel",
    "has_perfect_csi": "link",
    "frame_keys": "link",
    "airtime": "link",
    "feedback": "link",
    "surface": "link",
    "long": "link",
    "frontend": "training",
    "known_cfo": "training",
    "tap_powers": "training",
    "estimate_cfo": "training",
    "estimate_channel": "training",
    "refine": "training",
    "earlier": "training",
    "holds_pattern": "phases",
    "choose_phases": "phases",
}
"""The first step that each input changes."""

NO_INPUTS = {
    "scenario": "its fields count one by one",
    "scheme": "its fields count one by one",
    "frame": "the frames that it builds count, by `frame_keys`",
    "sync": "the frames that it builds count, by `frame_keys`",
    "kept_frames": "they count by `frame_keys`",
    "parameters": "they are bound to the functions that take them",
    "name": "no step reads it",
    "doubt": "it only warns",
    "validate": "it only warns",
    "perfect": "it has keys of its own",
    "keys": "they are the result",
}
"""The fields that decide no step, and why."""

_OF_THE_TRAINING = (
    "frame_keys airtime feedback frontend estimate_cfo estimate_channel refine holds_pattern"
).split()


class Key(NamedTuple):
    """Two cells share a step if it has the same `number` in both.

    A memo holds one result of the step in each `slot`. So the frames that make up one cell, such
    as a long and a short one, do not push each other out.
    """

    slot: Hashable
    number: int


def step_keys(inputs: Mapping[str, Any], numbers: dict[Hashable, int]) -> dict[str, Key]:
    """Return a cell's key for each step. `numbers` counts the distinct steps of the whole run."""
    keys = {}
    for step in STEPS:
        values = {name: _identity(inputs[name]) for name in _entered(inputs, step)}
        described = step, _scenario_values(inputs, step), tuple(values.items())
        slot = values["is_earlier"], values.get("has_perfect_csi"), values.get("long") is not None
        keys[step] = Key(slot, numbers.setdefault(described, len(numbers)))
    return keys


def _has_reached(step: str, first: str) -> bool:
    return STEPS.index(step) >= STEPS.index(first)


def _entered(inputs: Mapping[str, Any], step: str) -> list[str]:
    """Name the inputs that can have changed anything by this step."""
    names = [name for name in inputs if name not in NO_INPUTS]
    names = [name for name in names if _has_reached(step, FIRST_STEP.get(name, STEPS[0]))]
    if inputs["has_perfect_csi"] and step == "phases":  # all schemes share that one search
        names = [name for name in names if name not in _OF_THE_TRAINING]
    return names


def _scenario_values(inputs: Mapping[str, Any], step: str) -> tuple[Any, ...]:
    """Return the values of the scenario's fields that can have changed anything by this step."""
    s: Scenario = inputs["scenario"]
    if step == "rays":
        return stage_keys(s, without="kappa_db")["channel"]
    has_own_optimizer = inputs["choose_phases"] not in (None, choose_phases)
    if inputs["draw_channel"] or (has_own_optimizer and _has_reached(step, "phases")):
        step = STAGES[-1]  # a function of the user's gets the scenario, and may read any field
    elif inputs["long"] and step in ("link", "training", "phases"):
        step = "symbols"  # the data blocks decide when a short frame is sent
    return stage_keys(s)[step]


def _identity(value: Any) -> Hashable:
    """Return what stands for a value in a key. The cells keep the functions, and so their ids."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return id(value) if callable(value) else value
