"""A checked request to simulate: its sweep, and a cell for each scheme at each point."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..draws import GLOBAL_GENERATORS, Draws, generator
from ..measured.channels import Channels, as_channels
from ..model.channel import Powers, drawn_powers, flattery_db, model_powers, user_gains
from ..model.frame import Frame
from ..scenario import (
    FIELDS,
    PER_USER,
    STAGES,
    Scenario,
    check_memory,
    checked_field,
    data_block_count,
)
from ..schemes import SCHEMES, Scheme, get_scheme
from ..schemes.estimators import cfo_from_pairs, follow_cfo
from ..schemes.scheme import check_receiver
from ..transmission.phases import choose_phases
from .metrics import BOUNDS, DEFAULT_METRICS, METRICS, RATE_METRICS, named_metrics
from .own_code import Bound, arguments_of, reached

MAX_POINTS = 100_000

SINGLE_PRECISION_LIMIT = 1e6
"""Received power over noise up to which rounding in single precision stays far below the noise."""

KEPT_FRAME_BYTES = 30e6
"""Beyond this, frames are built anew for each trial, so that a long sweep needs no more memory."""

FLATTERING_DB = 10.0
"""If the direct path lifts a channel's energy by more, `cir_nmse` says little of the elements."""


# The sweep


def as_list(name: str, values: Any) -> list[Any]:
    """Return one value or several as a list. The rows of a matrix stay arrays."""
    if checks.is_list(values) and len(values) > MAX_POINTS:
        raise ValueError(f"{name} must hold at most {MAX_POINTS} values, got {len(values)}.")
    if hasattr(values, "ndim"):
        values = np.array(values) if values.ndim > 1 else np.asarray(values).tolist()
    items = list(values) if checks.is_list(values) else [values]
    if not items:
        raise ValueError(f"{name} must hold at least one value, got {values!r}.")
    return items


def _label(name: str, value: Any) -> Any:
    """Return a swept value in the form in which a result can hold it."""
    if name in FIELDS:
        return checked_field(name, value)
    if checks.is_list(value):
        items = as_list(f"A value of sweep[{name!r}]", value) if len(value) else []
        return tuple(_label(name, x) for x in items)
    value = value.item() if hasattr(value, "item") else value
    if not isinstance(value, str | int | float | None) or value != value:
        raise ValueError(
            f"sweep[{name!r}] must hold numbers, text or lists of them, got {value!r}. "
            "Sweep a complex number by its two parts, and any other object by a name."
        )
    return value


def _refuse_repeats(name: str, values: list[Any]) -> None:
    if len(set(values)) < len(values):
        raise ValueError(f"{name} must not repeat a value, got {values}.")


def _split_sweep(
    sweep: Mapping[str, Any] | None, arguments: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, dict[Any, Any]]]:
    """Split a sweep into fixed values and axes. A flat list of a per-user field is one value.

    An axis is a scenario field or one of the `arguments`. It maps each label to the value as given.
    """
    if not isinstance(sweep, Mapping | None):
        raise ValueError(f"sweep must map scenario fields to lists of values, got {sweep!r}.")
    fixed, axes = {}, {}
    for name, given in (sweep or {}).items():
        if name not in FIELDS and name not in arguments:
            raise checks.unknown("field or argument", name, [*FIELDS, *sorted(arguments)])
        values = as_list(f"sweep[{name!r}]", given)
        if name in PER_USER and not any(map(checks.is_list, values)):
            fixed[name] = given
            continue
        labels = [_label(name, x) for x in values]
        _refuse_repeats(f"sweep[{name!r}]", labels)
        axes[name] = dict(zip(labels, values, strict=True))
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise ValueError(f"sweep must have at most {MAX_POINTS} points, got {count}.")
    return fixed, axes


def _points(axes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the labels of every combination."""
    return [dict(zip(axes, labels, strict=True)) for labels in itertools.product(*axes.values())]


def _scenario_at(base: Mapping[str, Any], point: dict[str, Any]) -> Scenario:
    return Scenario(**{**base, **{name: x for name, x in point.items() if name in FIELDS}})


def check_sweep(fields: Mapping[str, Any], sweep: Mapping[str, Any]) -> None:
    """Raise a ValueError unless every point of the sweep is a valid scenario."""
    fixed, axes = _split_sweep(sweep)
    for point in _points(axes):
        _scenario_at({**fields, **fixed}, point)


def _refuse_clashes(names: list[str]) -> None:
    """Axes and metrics name a result's variables, its files, and MATLAB's variables."""
    taken = "scheme stat trial trials realization seed user samples user_snr_db metric settings"
    ends = ("_trials", "_undefined", "_dominated", "_errors")
    for name in names:
        is_word = name.isascii() and name.isidentifier() and name[0] != "_" and len(name) <= 50
        is_taken = name in (*taken.split(), "dims", "results") or name.endswith(ends)
        if not is_word or is_taken or names.count(name) > 1:
            raise ValueError(
                f"{name!r} cannot name a metric or a swept parameter. It needs up to 50 letters, "
                "digits and underscores, and must differ from the result's other names."
            )


def _fields_from(
    channels: Channels, given: Mapping[str, Any], axes: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the fields that loaded channels set, and refuse any others that they override."""

    def values(name: str) -> list[Any]:
        return list(axes.get(name, [given.get(name, FIELDS[name].default)]))

    found = {name: getattr(channels, name) for name in ("users", "antennas", "elements", "taps")}
    for name, size in found.items():
        if given.get(name, size) != size:
            raise ValueError(f"{name} is {given[name]}, but the channels have {size}.")
    kept = ["direct_db", "bandwidth_hz", "transmit_dbm"]
    if values("transmit_dbm") == [None]:  # in a budget, the file's gains include the antennas'
        kept += ["transmit_gain", "receive_gain"]
    if "shared" in values("clock"):
        kept += ["carrier_hz"]
    for name, about in FIELDS.items():
        if STAGES[about.metadata["stage"]] == "channel" and name not in kept:
            if name in axes or (name not in found and values(name) != [about.default]):
                raise ValueError(f"{name} cannot be set or swept together with channels.")
    if "scattered" in values("snr_reference"):
        raise ValueError("snr_reference must be 'path' or 'total' together with channels.")
    if values("transmit_dbm") != [None]:
        found["path_gain_db"] = tuple(channels.gain_db.round(6).tolist())
    return found


# The cells


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell:
    """One scheme at one point of the sweep."""

    scenario: Scenario
    scheme: Scheme  # its functions have their swept arguments
    swept: dict[str, Any]  # the values of this point, as they were given
    powers: Powers  # of the channel. The estimators assume them.
    dtype: type  # of its channel and samples
    kept_frames: tuple[Frame, ...]  # empty if they are too large to keep
    airtime: int  # the samples of its own frames
    choose_phases: Any  # None keeps the pattern of block 0

    role: str = ""  # or the name under which another cell holds this one:
    earlier: "Cell | None" = None  # the frame whose estimate this one builds on
    long: "Cell | None" = None  # the frame that sets the phases. This one is then the short frame.
    perfect: "Cell | None" = None  # the same, with perfect CSI

    keys: dict[str, int] = field(default_factory=dict)  # equal in cells that share a stage

    @property
    def parts(self) -> list["Cell"]:
        """The cells whose frames are sent for this one, ending with itself."""
        return [cell for cell in (self.earlier, self.long, self) if cell]

    @property
    def cycle(self) -> int:
        """The samples of its frames, and of the data blocks that follow."""
        s = self.scenario
        return self.airtime + data_block_count(s) * (s.subcarriers + s.prefix_length)

    @property
    def period(self) -> float:
        """The samples from one earlier or long frame to the next."""
        return self.scenario.refresh_period_s * self.scenario.bandwidth_hz

    def data_share(self) -> float:
        """Return the data's share of the airtime, or refuse a period too short for its frames."""
        share = 1 - self.airtime / self.cycle
        if (seldom := self.earlier or self.long) is None:
            return share
        needed = seldom.airtime + (self.cycle if self.long else 0)
        if self.period <= needed:
            s = self.scenario
            short = "the long frame, a short one and its data_blocks"
            raise ValueError(
                f"refresh_period_s must be more than the {needed / s.bandwidth_hz:.3g} s of "
                f"{short if self.long else 'the earlier frame'}, got {s.refresh_period_s}."
            )
        return share * (1 - seldom.airtime / self.period)


def bound(function: Any, swept: dict[str, Any]) -> Any:
    """Give a function those of the swept values that it takes."""
    names = arguments_of(function) if swept and not isinstance(function, Bound) else set()
    taken = {n: x for n, x in swept.items() if n in names or ("**" in names and n not in FIELDS)}
    return Bound(function, taken) if taken else function


class Plan:
    """Everything that decides the value of a trial. The arguments are those of `simulate`.

    `trials` only serves a check of the memory.
    """

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | None,
        schemes: Any,
        sweep: Mapping[str, Any] | None = None,
        *,
        metrics: Any = (),
        seed: int = 0,
        known_cfo: bool = False,
        channels: Any = None,
        surface: Any = None,
        frontend: Any = None,
        trials: int = 1,
    ) -> None:
        self.seed = checks.whole("seed", seed, 0, 2**63 - 1)
        self.known_cfo = checks.flag("known_cfo", known_cfo)
        for name, function in (("surface", surface), ("frontend", frontend)):
            if function is not None and not callable(function):
                raise ValueError(f"{name} must be a function, got {function!r}.")
        self.surface, self.frontend = surface, frontend
        self.model = channels if callable(channels) else None
        self.channels = None if self.model else as_channels(channels)
        count = len(self.channels.g) if self.channels else 1
        self._order = generator(self.seed, 0, "realizations").permutation(count)
        self.schemes = [get_scheme(scheme) for scheme in as_list("schemes", schemes)]
        _refuse_repeats("schemes", [scheme.name for scheme in self.schemes])
        self.asked = named_metrics(metrics)

        # The sweep.
        steps = [self.model, surface, frontend]
        steps += [f for scheme in self.schemes for f in scheme.all_functions().values()]
        arguments = set().union(*map(arguments_of, [*steps, *self.asked.values()])) - {"**"}
        fixed, axes = _split_sweep(sweep, arguments)
        self.axes = {name: list(labels) for name, labels in axes.items()}
        _refuse_clashes([*self.axes, *self.asked])
        cells = len(self.schemes) * math.prod(map(len, axes.values()))
        size = 32 * len({*DEFAULT_METRICS, *self.asked}) * cells * trials
        checks.fits_memory(f"A result with trials={trials}", size)

        # Its points.
        if isinstance(scenario, Scenario):
            scenario = {n: x for n, x in vars(scenario).items() if x != FIELDS[n].default}
        if not isinstance(scenario, Mapping | None):
            raise ValueError(f"scenario must be a Scenario or a dict of fields, got {scenario!r}.")
        given = {**(scenario or {}), **fixed}
        if self.channels is not None:
            given |= _fields_from(self.channels, given, axes)
        self.labels = _points(axes)
        self.points = [_scenario_at(given, labels) for labels in self.labels]

        # The generators that the user's code may draw from, beside the `rng` that it is given.
        held, self.imported = reached(self.own_code())
        self.has_own_code = bool(self.own_code())
        self.generators = [*GLOBAL_GENERATORS, *held] if self.has_own_code else []

        # A cell for each scheme and point.
        self._numbers: dict[Hashable, int] = {}
        self._frames: dict[str, Frame] = {}
        swept = [{name: axes[name][x] for name, x in labels.items()} for labels in self.labels]
        powers = list(map(self._powers, self.points, swept))
        self.cells = [
            self._cell(scheme, *point)
            for scheme in self.schemes
            for point in zip(self.points, swept, powers, strict=True)
        ]
        for cell in self.cells:
            for name in self.asked:
                self.check_metric(name, cell)

        flattery = max(flattery_db(x.powers.direct, x.scenario.elements) for x in self.cells)
        self.adds_reflected = flattery > FLATTERING_DB

    @property
    def metrics(self) -> dict[str, Any]:
        """All that is measured: each name with its function, or with itself if it is built in."""
        always = DEFAULT_METRICS + ("reflected_nmse",) * self.adds_reflected
        return {name: name for name in METRICS if name in (*always, *self.asked)} | self.asked

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of one trial's values: (metric, scheme, *sweep)."""
        return len(self.metrics), len(self.schemes), *map(len, self.axes.values())

    def own_code(self) -> dict[str, Any]:
        """Return the functions and the schemes that are not the library's, by their names."""
        found = {"channels": self.model, "surface": self.surface, "frontend": self.frontend}
        found = {name: f for name, f in (found | self.asked).items() if callable(f)}
        return found | {f"scheme {x.name}": x for x in self.schemes if x is not SCHEMES.get(x.name)}

    def settings(self) -> dict[str, Any]:
        """Return what a stored run must share with this one, apart from the code."""
        own = {"channels": self.model, "surface": self.surface, "frontend": self.frontend}
        return {
            "scenario": {n: getattr(self.points[0], n) for n in FIELDS if n not in self.axes},
            "sweep": [[name, values] for name, values in self.axes.items()],
            "schemes": [scheme.name for scheme in self.schemes],
            "metrics": list(self.metrics),
            "seed": self.seed,
            "known_cfo": self.known_cfo,
            "channels": None if self.channels is None else self.channels.digest,
        } | {role: checks.name_of(f) for role, f in own.items() if f}

    def realizations(self, trials: Any) -> Array:
        """Return which of the loaded channels each of these trials has.

        They come in a seeded order, so that a few trials are a fair sample of a route or a sweep.
        """
        return self._order[np.mod(trials, len(self._order))]

    def check_metric(self, name: str, cell: Cell) -> None:
        """Refuse a built-in metric that means nothing in this cell."""
        s = cell.scenario
        if name in (*RATE_METRICS, *BOUNDS) and self.frontend:
            raise ValueError(
                f"{name} has no formula behind a frontend. Measure 'ber', whose data pass through "
                "it, or write a metric that calls one.send."
            )
        if name in RATE_METRICS and s.noise_power == 0:
            raise ValueError("snr_db must be finite to measure a rate, got inf.")
        if name == "cir_crb" and s.receiver == "whole":
            raise ValueError(
                "cir_crb needs receiver='own'. With 'whole', known_cfo=True gives the error "
                "that is left with the true CFOs."
            )
        if name == "cfo_crb" and (cell.long or self.surface):
            raise ValueError(
                "cfo_crb covers neither held phases nor a surface function. Ask for it in a "
                "run without them."
            )
        if name in ("net_rate", "usable_rate"):
            cell.data_share()

    def frames(self, cell: Cell) -> tuple[Frame, ...]:
        """Return a cell's frames."""
        return cell.kept_frames or _rebuilt_frames(cell, self.seed, tuple(self.generators))

    def _powers(self, s: Scenario, swept: dict[str, Any]) -> Powers:
        """Return the channel's mean powers: the model's, a file's, or those of a few draws."""
        if self.model is None and self.channels is None:
            return model_powers(s)
        if s.speed_mps:
            raise ValueError("speed_mps must be 0 together with channels, which hold no motion.")
        if self.channels is not None:  # a file may hold one channel, so its taps stay unknown
            gains = user_gains(s, modelled=False) ** 2
            direct = self.channels.direct_power * gains[:, 0]
            taps = np.full(s.taps, (s.elements + direct.mean()) / s.taps)
            return Powers(taps, gains[:, 1], direct / gains[:, 1])
        draws = (Draws(self.seed + 2**64, number) for number in range(8))  # no trial has these
        return drawn_powers(self.drawn_channel(s, swept, x) for x in draws)

    def drawn_channel(self, s: Scenario, swept: dict[str, Any], draws: Draws) -> Array:
        """Call the user's channel model, and check what it returns."""
        with draws.seeding("channel", self.generators):
            g = bound(self.model, swept)(s, draws.rng("channel"))
        sizes = {"user": s.users, "antenna": s.antennas, "path": s.paths, "tap": s.taps}
        return checks.returned("channels", self.model, g, sizes)

    def _cell(
        self, given: Scheme, s: Scenario, swept: dict[str, Any], powers: Powers, role: str = ""
    ) -> Cell:
        functions = {name: bound(f, swept) for name, f in given.functions().items()}
        scheme = dataclasses.replace(given, **functions)
        check_receiver(scheme, s.receiver)
        # A refined estimate is a second channel. Some metrics need a matrix for each of 16 blocks.
        has_matrices = bool({"usable_rate", *BOUNDS} & set(self.asked))
        check_memory(s, channels=2 if scheme.refine else 1, matrices=16 * has_matrices)

        earlier = long = None
        if scheme.earlier and (self.model or self.channels) and s.users == 1:
            raise ValueError(
                f"{scheme.name!r} needs channels of at least two users. One cannot show which "
                "part of its channel stays when it moves."
            )
        if scheme.earlier:
            earlier = self._cell(scheme.earlier, s, swept, powers, "earlier")
        with Draws(self.seed, 0).seeding("frames", self.generators):
            long_scheme = scheme.long_scheme(s)
        if long_scheme:
            long = self._cell(long_scheme, s, swept, powers, "long")
            if s.carry_cfo and scheme.estimate_cfo is cfo_from_pairs:
                scheme = dataclasses.replace(scheme, estimate_cfo=follow_cfo)

        frames = _built_frames(scheme, s, self.seed, self.generators)
        if self.frontend:
            frames[-1].waveform()  # a front end needs every sample
        optimizer = long.choose_phases if long else scheme.choose_phases or choose_phases
        is_noisy = powers.taps.sum() <= SINGLE_PRECISION_LIMIT * s.noise_power
        perfect = Cell(
            scenario=s,
            scheme=scheme,
            swept=swept,
            powers=powers,
            dtype=np.complex64 if is_noisy else complex,
            kept_frames=self._kept(frames),
            airtime=sum(frame.samples for frame in frames),
            choose_phases=optimizer,
            role="perfect",
        )
        cell = dataclasses.replace(
            perfect,
            choose_phases=None if scheme.holds_pattern else optimizer,
            role=role,
            earlier=earlier,
            long=long,
            perfect=perfect,
            keys={},
        )
        if long:
            cell.data_share()
        for each in (perfect, cell):
            each.keys.update(self._keys(each, frames))
        return cell

    def _keys(self, cell: Cell, frames: tuple[Frame, ...]) -> dict[str, int]:
        """Return a number for each stage. Two cells share a stage if that number is the same.

        It stands for the fields up to that stage, and for the functions with their swept arguments.
        """
        model, surface, frontend = (
            _identity(bound(f, cell.swept)) for f in (self.model, self.surface, self.frontend)
        )
        channel = [cell.role == "earlier", cell.dtype, model]
        scheme = [*map(_identity, vars(cell.scheme).values()), *(frame.key for frame in frames)]
        link = [*channel, cell.role, surface, frontend, *scheme]
        link += [part.keys["phases"] for part in cell.parts[:-1]]

        def number(last_stage: str, rest: list[Any], without: str = "") -> int:
            last = STAGES.index("detection" if self.model else last_stage)  # it may read any field
            fields = vars(cell.scenario).items()
            values = [x for n, x in fields if FIELDS[n].metadata["stage"] <= last and n != without]
            return self._numbers.setdefault((*values, *rest), len(self._numbers))

        # The rays are the random part of the channel, which κ only scales.
        keys = {
            "rays": number("channel", channel, "kappa_db"),
            "channel": number("channel", channel),
        }
        for stage in ("link", "training", "phases"):
            # The data decide when a short frame is sent.
            keys[stage] = number("symbols" if cell.long else stage, link)
        # An optimizer of the user's gets the scenario, and may read any field.
        is_own = checks.is_own(cell.choose_phases)
        if cell.role == "perfect":  # one search serves all schemes
            search = [*channel, cell.role, surface, _identity(cell.choose_phases)]
            keys["phases"] = number("detection" if is_own else "phases", search)
        elif is_own:
            keys["phases"] = number("detection", link)
        keys["symbols"] = number("symbols", [*link, keys["phases"]])
        return keys

    def _kept(self, frames: tuple[Frame, ...]) -> tuple[Frame, ...]:
        """Return the frames to keep, or none. Equal ones become one."""
        is_new = any(frame.key not in self._frames for frame in frames)
        if is_new and frames[-1].patterns.nbytes > KEPT_FRAME_BYTES / 500:
            kept = sum(x.pilots.nbytes + x.patterns.nbytes for x in self._frames.values())
            if kept > KEPT_FRAME_BYTES:
                return ()
        return tuple(self._frames.setdefault(frame.key, frame) for frame in frames)


def _identity(value: Any) -> Hashable:
    """Return what stands for a part of a scheme in a key. The cells keep it, and so its id."""
    if isinstance(value, Bound):
        return id(value.func), *((name, _label(name, x)) for name, x in value.swept.items())
    return id(value) if callable(value) or isinstance(value, Scheme) else value


@lru_cache(maxsize=2)
def _rebuilt_frames(cell: Cell, seed: int, generators: Any) -> tuple[Frame, ...]:
    return _built_frames(cell.scheme, cell.scenario, seed, generators)


def _built_frames(scheme: Scheme, s: Scenario, seed: int, generators: Any) -> tuple[Frame, ...]:
    """Random pilots are the same in all trials of a seed, and no cell can change them."""
    with Draws(seed, 0).seeding("frames", generators):
        frames = scheme.frames(s)
    for frame in frames:
        for array in (frame.pilots, frame.patterns, frame.listen, frame.pairs):
            if array is not None:
                array.flags.writeable = False
    return frames
