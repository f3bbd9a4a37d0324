"""`Scenario`: the settings of one simulated link, and the link budget that follows from them."""

import dataclasses
import inspect
import math
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from . import checks
from .arrays import Array

STAGES = ("channel", "link", "training", "phases", "symbols", "detection")
"""The steps of a trial. A field changes its own step and the later ones, never an earlier one."""

PER_USER = ("cfo", "user_x_m", "user_y_m", "path_gain_db")
PROFILES = ("paper", "two_hop", "rays", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E")
LONG_FRAMES: list[str] = []
"""The schemes that can be a `long_frame`. The folder `schemes` fills this in."""
OPTIMIZERS = ("pgm", "best", "elementwise", "exhaustive")

Check = Callable[[str, Any], Any]


class _Unset(float):
    """A default that can be told from the same number given on purpose."""


def _field(default: Any, stage: str, check: Check, meaning: str, heading: str = "") -> Any:
    """Declare a field. One with a `heading` starts a new group of fields on the API page."""
    metadata = {"stage": STAGES.index(stage), "check": check, "meaning": meaning}
    metadata["heading"] = heading
    return dataclasses.field(default=default, metadata=metadata)


def _words(*allowed: str) -> Check:
    return partial(checks.choice, allowed=allowed)


def _each(check: Check) -> Check:
    def check_each(name: str, values: Any) -> tuple[float, ...]:
        values = values if checks.is_list(values) else [values]
        if len(values) > 10**6:
            raise ValueError(f"{name} must hold one value for each user, got {len(values)}.")
        return tuple(check(name, x) for x in values)

    return check_each


def _decibels(*also: float) -> Check:
    return partial(checks.real, low=-200, high=200, also=also)


def _psk_order(name: str, value: Any) -> int:
    order = checks.whole(name, value, 2, 256)
    if order & (order - 1):
        raise ValueError(f"{name} must be a power of two from 2 to 256, got {value!r}.")
    return order


def scheme_name(name: str, value: Any, allowed: Iterable[str]) -> str:
    """Return the built-in scheme that `value` spells."""
    if isinstance(value, str) and value.strip().lower() == "proposed":
        raise ValueError(
            f"The {name} 'proposed' could mean two things. Write 'printed' for the paper's method, "
            "or 'circular' for its circular model, which version 1 called 'proposed'."
        )
    return checks.choice(name, value, allowed)


_size = partial(checks.whole, high=1e18)
_positive = partial(checks.real, low=0, strict=True)
_fraction = partial(checks.real, low=0, high=1)
_offset = partial(checks.real, low=-0.5, high=0.5)


@dataclass(frozen=True, repr=False)
class Scenario:
    """A frozen, validated set of link settings. The defaults are the paper's.

    >>> Scenario(antennas=100).replace(taps=16).prefix_length
    18
    """

    # fmt: off
    users: int = _field(3, "channel", _size, "K, single-antenna users",
        heading="Sizes and powers")
    antennas: int = _field(20, "channel", _size, "M, base-station antennas")
    elements: int = _field(64, "channel", _size, "R, RIS elements; at least users − 1")
    taps: int = _field(32, "channel", _size, "L, channel length in samples")
    snr_db: float | None = _field(_Unset(10), "training", _decibels(math.inf),
        "SNR of the pilots and the data; inf is no noise; with transmit_dbm the budget sets it")
    kappa_db: float = _field(4.0, "channel", _decibels(math.inf, -math.inf),
        "κ, the Rician factor: first tap over all others; −inf is no line of sight")
    _: dataclasses.KW_ONLY

    prefix: int | None = _field(None, "link", _size,
        "prefix length in samples, at least taps; None is taps + 2; the pilots of 'tdma' have none",
        heading="Training")
    patterns: str = _field("dft", "link", _words("dft", "hadamard"),
        "RIS patterns of the training: 'dft', or 'hadamard', which needs only ±1")
    guard: int = _field(0, "link", partial(_size, low=0),
        "silent samples before each training block, in which the RIS switches")
    receiver: str = _field("own", "link", _words("own", "whole"),
        "each scheme's 'own', or 'whole': joint least squares over the frame, with refined CFOs")
    snr_reference: str = _field("path", "training", _words("path", "total", "scattered"),
        "the power that the SNR refers to: one 'path', the 'total' of R+1 paths, "
        "or the 'scattered' taps of one path")
    noise_mismatch_db: float = _field(0.0, "training", _decibels(),
        "noise power that an estimator with a ridge is told, over the true one")
    refresh_blocks: int = _field(12, "link", _size,
        "blocks in a frame of the scheme 'refresh'; Hadamard patterns may need a few more")
    refresh_period_s: float = _field(0.1, "symbols", _positive,
        "time between two of the long frames that 'refresh' and 'held' build on")
    long_frame: str = _field("printed", "symbols", partial(scheme_name, allowed=LONG_FRAMES),
        "the scheme from whose estimate 'held' sets the phases")
    carry_cfo: bool = _field(False, "symbols", checks.flag,
        "the short frame of 'held' starts from the long frame's CFOs, and corrects a clear drift")
    group_size: int = _field(4, "link", _size, "elements that the scheme 'grouped' sets as one")
    angular_blocks: int = _field(51, "link", partial(_size, low=9),
        "blocks in a frame of the scheme 'angular', its three repeats included")
    angular_columns: int | None = _field(None, "link", _size,
        "how many consecutive elements 'angular' takes for one row; None is the squarest grid")

    cfo: tuple[float, ...] | None = _field(None, "link", _each(_offset),
        "each user's CFO in subcarrier spacings; None draws them from (−0.5, 0.5]",
        heading="Oscillators")
    cfo_variance: float | None = _field(None, "link", _fraction,
        "draw the CFOs from a zero-mean Gaussian of this variance")
    cfo_drift: float = _field(0.0, "link", _offset,
        "change of every CFO over N samples, in subcarrier spacings")
    linewidth: float = _field(0.0, "link", _fraction,
        "3 dB linewidth of each user's Wiener phase noise, in subcarrier spacings")
    clock: str = _field("ideal", "link", _words("ideal", "shared"),
        "the users' sample clocks: 'ideal', or 'shared': a sampling frequency offset with each CFO")

    first_tap: str = _field("geometric", "channel", _words("geometric", "equal", "random"),
        "phase of the line of sight: 'geometric', 'equal' on all paths, or 'random'",
        heading="Multipath")
    profile: str = _field("paper", "channel", _words(*PROFILES),
        "delay profile: 'paper', 'two_hop', 'rays', or 'TDL-A' to 'TDL-E', which ignore kappa_db")
    rays: int = _field(2, "channel", partial(checks.whole, high=64),
        "plane waves on each hop of the profile 'rays', beside its line of sight")
    delay_spread_ns: float = _field(100.0, "channel", _positive,
        "RMS delay spread of a TDL profile")
    bandwidth_hz: float = _field(10e6, "channel", _positive,
        "sample rate, for a TDL profile, motion, a shared clock, a link budget or a period")
    ris_correlation: float = _field(0.0, "channel", _fraction,
        "correlation of the scattered taps of neighbouring elements")
    direct_db: float = _field(0.0, "channel", _decibels(-math.inf),
        "extra gain of the direct path; −20 is a blockage of 20 dB, and −inf a total one")
    speed_mps: float = _field(0.0, "link", partial(checks.real, low=0, high=1e4),
        "speed of the users in m/s; their scattered taps then change from block to block")
    heading_deg: float | None = _field(None, "link", partial(checks.real, low=-360, high=360),
        "where the users travel at speed_mps: 0 is along x, and 90 along y; "
        "None keeps the line of sight still")

    carrier_hz: float = _field(2e9, "channel", _positive, "f, carrier frequency",
        heading="Geometry and link budget")
    element_spacing: float = _field(0.5, "channel", _positive, "RIS pitch in wavelengths")
    antenna_spacing: float = _field(0.5, "channel", _positive, "array pitch in wavelengths")
    bs_x_m: float = _field(200.0, "channel", _positive, "base station, in front of the RIS")
    bs_y_m: float = _field(200.0, "channel", checks.real, "base station, along the RIS")
    user_x_m: tuple[float, ...] | None = _field(None, "channel", _each(_positive),
        "each user's x; None is 200, 201, …")
    user_y_m: tuple[float, ...] | None = _field(None, "channel", _each(checks.real),
        "each user's y; None is −200")
    transmit_dbm: float | None = _field(None, "channel", partial(checks.real, low=-100, high=150),
        "power of a user's pilots; it gives every path its true gain, and sets the SNR")
    noise_figure_db: float = _field(5.0, "training", partial(checks.real, low=0, high=100),
        "of the base station; it needs transmit_dbm")
    path_gain_db: tuple[float, ...] | None = _field(None, "channel",
        _each(partial(checks.real, low=-300, high=200)),
        "each user's gain over one element; None takes it from the geometry; it needs transmit_dbm")
    transmit_gain: float = _field(2.0, "channel", _positive, "antenna gain; it needs transmit_dbm")
    receive_gain: float = _field(2.0, "channel", _positive, "antenna gain; it needs transmit_dbm")

    optimizer: str = _field("pgm", "phases", _words(*OPTIMIZERS, "ones", "random"),
        "passive beamforming for a rate or a BER: a method of optimize_phases, 'ones' or 'random'",
        heading="RIS phases for the data")
    phase_bits: int | None = _field(None, "phases", partial(checks.whole, high=8),
        "resolution of the RIS phases for a rate or a BER; None is continuous")
    rate_gap: float = _field(1.0, "phases", partial(checks.real, low=1),
        "Υ, a rate's gap to capacity")
    pgm_step: float = _field(1000.0, "phases", _positive, "μ₀, first step of the PGM's line search")
    pgm_shrink: float = _field(0.5, "phases", partial(_fraction, strict=True),
        "ϱ, factor by which a refused step shrinks")
    pgm_margin: float = _field(1e-5, "phases", _positive, "δ, gain that a step must show")
    pgm_tolerance: float = _field(1e-9, "phases", _fraction, "relative gain that ends a search")
    pgm_iterations: int = _field(2000, "phases", _size, "most iterations of a search")

    psk_order: int = _field(16, "symbols", _psk_order,
        "points of the PSK constellation, for a BER or for tracking",
        heading="Data")
    data_blocks: int | None = _field(None, "symbols", _size,
        "data blocks a trial, for a BER or a rate; None is R+1")
    residual_cfo: bool = _field(False, "symbols", checks.flag,
        "leave the CFO that the estimate missed in the data, as usable_rate always does; "
        "phase noise and drift reach them in any case")
    tracking: bool | None = _field(None, "symbols", checks.flag,
        "follow each user's phase through the data, from pilots and decisions; "
        "None tracks for usable_rate alone")
    tracking_pilots: int = _field(2, "symbols", _size,
        "subcarriers of each user's data block that carry the pilots for tracking")
    ebn0_db: float | None = _field(None, "detection", _decibels(math.inf),
        "Eb/N0 of the BER's data over one path at one antenna; None gives them the pilots' noise")
    # fmt: on

    def __new__(cls, *args: Any, **fields: Any) -> Self:
        for name in fields:
            if name not in FIELDS:
                raise checks.unknown("scenario field", name, FIELDS)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, field in FIELDS.items():
            value = getattr(self, name)
            if name == "snr_db" and (value is None or isinstance(value, _Unset)):
                object.__setattr__(self, name, field.default if self.transmit_dbm is None else None)
            else:
                object.__setattr__(self, name, checked_field(name, value))
        if self.prefix_length < self.taps:
            raise ValueError(f"prefix must be at least taps = {self.taps}, got {self.prefix}.")
        if self.paths < self.users:
            raise ValueError(
                f"elements must be at least users - 1 = {self.users - 1}, so that every user "
                f"leads one of the elements + 1 blocks, got {self.elements}."
            )
        for name in PER_USER:
            if (values := getattr(self, name)) is not None:
                checks.per_user(name, list(values), self.users)
        if self.cfo is not None and self.cfo_variance is not None:
            raise ValueError("Give cfo or cfo_variance, not both.")
        scatters = self.kappa_db < math.inf and self.profile == "paper"
        if self.snr_reference == "scattered" and not scatters:
            raise ValueError("snr_reference='scattered' needs profile='paper' and kappa_db < inf.")
        if self.tracking and self.taps <= self.tracking_pilots:
            raise ValueError(
                f"taps must be at least tracking_pilots + 1 = {self.tracking_pilots + 1}, so that "
                f"each user has a subcarrier for data, got {self.taps}."
            )
        if self.profile == "rays" and (self.first_tap == "random" or self.ris_correlation):
            raise ValueError(
                "profile='rays' takes the elements' phases from its plane waves, so it allows "
                "neither first_tap='random' nor ris_correlation."
            )
        if self.transmit_dbm is not None:
            self._check_budget()
        check_memory(self)

    def _check_budget(self) -> None:
        given = [n for n in ("snr_reference", "ebn0_db") if getattr(self, n) != FIELDS[n].default]
        if self.snr_db is not None or given:
            raise ValueError(
                f"Give transmit_dbm or {given[0] if self.snr_db is None else 'snr_db'}, not both: "
                "the power, the paths' gains and the noise figure already decide the SNR."
            )

    def __repr__(self) -> str:
        shown = [n for n, f in FIELDS.items() if not f.kw_only or getattr(self, n) != f.default]
        return f"Scenario({', '.join(f'{n}={getattr(self, n)!r}' for n in shown)})"

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    @property
    def subcarriers(self) -> int:
        """N = KL."""
        return self.users * self.taps

    @property
    def paths(self) -> int:
        """R + 1, the direct path and one for each element."""
        return self.elements + 1

    @property
    def prefix_length(self) -> int:
        """The prefix in samples, with its default filled in."""
        return self.taps + 2 if self.prefix is None else self.prefix

    @property
    def noise_power(self) -> float:
        """σ², relative to the mean power of one cascaded channel."""
        if self.snr_db is None:
            return float(1 / np.mean(10 ** (user_snr_db(self) / 10)))
        scattered = scattered_share(self)
        reference = {"path": 1, "total": self.paths, "scattered": scattered}[self.snr_reference]
        return float(reference * 10 ** (-self.snr_db / 10))


FIELDS = {field.name: field for field in dataclasses.fields(Scenario)}


def _explained_fields() -> str:
    """List the fields for `help(Scenario)`, each with its default and its meaning."""
    lines = ["", "Fields", "------"]
    for name, field in FIELDS.items():
        if heading := field.metadata["heading"]:
            lines += ["", f"{heading}:"]
        line = f"{name} = {field.default!r}: {field.metadata['meaning']}"
        lines += textwrap.wrap(line, 88, initial_indent="  ", subsequent_indent="      ")
    return "\n".join(lines)


Scenario.__doc__ = f"{inspect.getdoc(Scenario)}\n{_explained_fields()}"


def checked_field(name: str, value: Any) -> Any:
    """Return a field's value in its standard form, or refuse it."""
    field = FIELDS[name]
    try:
        return (
            None
            if value is None and field.default is None
            else field.metadata["check"](name, value)
        )
    except ValueError as error:  # the meaning has the unit
        raise ValueError(f"{error} ({name}: {field.metadata['meaning']})") from None


def check_memory(s: Scenario, channels: int = 1, matrices: int = 0) -> None:
    """Refuse a trial that would pass the memory limit.

    It may keep several `channels` at once, and further `matrices` of N × N.
    """
    N = s.subcarriers
    waves = 5 if s.speed_mps else 1  # the channel has a part for each
    if s.receiver == "whole":  # every sample, and an inverse for each block until they settle
        channels, matrices = 2 * channels, matrices + 48 + 4 * s.users
    size = channels * s.paths * (80 * waves * N * s.antennas + 64 * s.paths)
    size += 16 * (4 + 2 * s.users + matrices) * N**2
    size += 64 * s.users * (s.paths + data_block_count(s)) * (N + s.prefix_length + s.guard)
    sizes = ("users", "antennas", "elements", "taps", "prefix", "guard", "data_blocks")
    named = ", ".join(f"{n}={getattr(s, n)}" for n in sizes if getattr(s, n))
    checks.fits_memory(f"One trial with {named}", size)


def scattered_share(scenario: Scenario) -> float:
    """Return 1 / (1 + κ), the share of a path's power that is not the line of sight."""
    return 1 / (1 + 10 ** (scenario.kappa_db / 10))


def data_block_count(scenario: Scenario) -> int:
    """Return the data blocks of one trial."""
    return scenario.data_blocks or scenario.paths


# The link budget: each path's true gain, and the noise


LIGHT_SPEED = 3e8
"""In m/s, rounded as in the paper, where 2 GHz is 15 cm."""

THERMAL_DBM_PER_HZ = -174.0
MAST_M, PHONE_M = 25.0, 1.5


def places(s: Scenario) -> tuple[Array, Array]:
    """Return the (x, y) in metres of each user, and of the base station. The RIS is at (0, 0)."""
    x, y = s.user_x_m or 200 + np.arange(s.users), s.user_y_m or np.full(s.users, -200)
    return np.column_stack([x, y]).astype(float), np.array([s.bs_x_m, s.bs_y_m])


def element_loss_db(s: Scenario) -> Array:
    """Return each user's far-field loss over a square element that reflects all it gets."""
    users, station = places(s)
    inward, outward = np.linalg.norm(users, axis=1), np.linalg.norm(station)
    cosines = users[:, 0] / inward * station[0] / outward
    area = (s.element_spacing * LIGHT_SPEED / s.carrier_hz) ** 2
    gain = s.transmit_gain * s.receive_gain * area**2 * cosines
    return 10 * np.log10(16 * np.pi**2 * inward**2 * outward**2 / gain)


def element_gain_db(s: Scenario) -> Array:
    """Return each user's gain over one element, as given or from the geometry."""
    return -element_loss_db(s) if s.path_gain_db is None else np.array(s.path_gain_db)


def direct_gain_db(s: Scenario) -> Array:
    """Return each direct path's mean gain: 3GPP TR 38.901, urban macro, no line of sight."""
    users, station = places(s)
    ground_m = np.linalg.norm(users - station, axis=1)
    if ground_m.min() < 10 or ground_m.max() > 5000 or not 0.5e9 <= s.carrier_hz <= 100e9:
        raise ValueError(
            "transmit_dbm uses the 3GPP model of the direct path, which holds from 10 m to 5 km "
            f"and from 0.5 to 100 GHz. Got users at {ground_m.round().tolist()} m from the base "
            f"station, and carrier_hz={s.carrier_hz:g}. direct_db=-inf leaves that path out."
        )
    distance_m = np.hypot(ground_m, MAST_M - PHONE_M)
    loss_db = 13.54 + 39.08 * np.log10(distance_m) + 20 * math.log10(s.carrier_hz / 1e9)
    return 10 * math.log10(s.transmit_gain * s.receive_gain) - loss_db


def user_snr_db(s: Scenario) -> Array:
    """Return each user's SNR over one element at one antenna."""
    noise_dbm = THERMAL_DBM_PER_HZ + 10 * math.log10(s.bandwidth_hz) + s.noise_figure_db
    return s.transmit_dbm + element_gain_db(s) - noise_dbm
