"""What a notebook runs for its parameters: a batch, or a study, stored or computed afresh."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

import ris_lib as ris
from ris_lib.checks import is_list
from ris_lib.engine.metrics import DEFAULT_METRICS, named_metrics
from ris_lib.engine.plan import as_list
from ris_lib.engine.results import read_result
from ris_lib.measured.channels import as_channels
from ris_lib.scenario import FIELDS, scattered_share

from .display import say, show, table
from .exports import CHECKPOINT, claim, measured, result_names, tidy, write_result
from .parameters import Parameters, message_alone
from .plots import LABELS, db, overview, show_channels
from .studies import FIGURES, SIZES, STUDIES, Run, Study, load

# The experiment notebook


@message_alone()
def run_batch(p: Parameters) -> xr.Dataset:
    """Simulate what the experiment notebook was asked for, and write its files."""
    options = dict(p.options)
    output = options.pop("output")
    options = {k: v for k, v in options.items() if k not in ("layout", "channel_taps")}
    store = None if output is None else Path(output).expanduser() / CHECKPOINT
    if store and not store.exists():  # a checkpoint refuses another run by itself
        metrics = [*DEFAULT_METRICS, *named_metrics(options.get("metrics", []))]
        claim(store.parent, "results", None, result_names(metrics))
    sweep = p.sweep | (options.pop("sweep", None) or {})
    if (channels := p.channels) is not None:
        for name in SIZES:
            if p.changed.get(name, size := getattr(channels, name)) != size:
                raise ValueError(
                    f"{name} is {size} in the channels file, but {p.changed[name]} was asked for."
                    + " To cut or pad the channel, set channel_taps." * (name == "taps")
                )
        direct_db = max(p.sweep.get("direct_db", [p.fields.get("direct_db", 0)]))
        show_channels(channels, direct_db)
        options["channels"] = channels
    fields = {name: x for name, x in p.fields.items() if channels is None or name not in SIZES}
    result = ris.simulate(fields, sweep=sweep, store=store, progress=p.trials > 100, **options)
    if store is None:
        print("No output folder was given, so nothing was written.")
        return result
    if (held := read_result(store)).trials > result.trials:
        print(f"The folder already holds {held.trials} trials of this run, and all are kept.")
        result = held
    say(f"Wrote to {output}: {', '.join([CHECKPOINT, *write_result(result, store.parent)])}")
    return result


def show_batch(result: xr.Dataset) -> None:
    """Display a figure for each metric, and the first rows of the table."""
    for metric in measured(result):
        title = LABELS.get(metric, metric)
        for fig in overview(result, metric):
            show(fig, f"{title} of each scheme.", f"A plot of {metric} for each scheme.")
    header, *rows = tidy(result)
    shown = [[f"{x:.3g}" if isinstance(x, float) else x for x in row] for row in rows[:60]]
    table(header, shown, f"Linear values: {len(shown)} of {len(rows)} rows")


# The chapters' studies


def _lengthen_refresh(
    fields: dict[str, Any], sweep: dict[str, list[Any]], channels: ris.Channels | None
) -> None:
    """Give the short frame at least the blocks that the reader's sizes need."""
    sizes = {}
    for name, hardest in (("users", max), ("antennas", min), ("elements", max)):
        values = sweep.get(name, [fields.get(name, FIELDS[name].default)])
        sizes[name] = getattr(channels, name) if channels else hardest(values)
    least = ris.least_refresh_blocks(ris.Scenario(**sizes))
    if "refresh_blocks" in sweep:
        sweep["refresh_blocks"] = sorted({max(x, least) for x in sweep["refresh_blocks"]})
    elif fields.get("refresh_blocks", FIELDS["refresh_blocks"].default) < least:
        fields["refresh_blocks"] = least


def _drop_short_periods(fields: dict[str, Any], sweep: dict[str, list[Any]]) -> None:
    """Keep the periods that hold any long frame and the data, at the reader's sizes."""
    names = ("users", "elements", "taps")
    s = ris.Scenario(**{n: max(sweep.get(n, [fields.get(n, FIELDS[n].default)])) for n in names})
    blocks = max(sweep.get("data_blocks", [fields.get("data_blocks", s.paths)]))
    samples = (2 * s.paths + blocks + 2 * s.users) * (s.subcarriers + s.prefix_length)
    sweep["refresh_period_s"] = [
        x for x in sweep["refresh_period_s"] if x * s.bandwidth_hz > samples
    ]


def _array_gain_db(s: ris.Scenario) -> float:
    """Lines of sight add in amplitude over the paths, and scattered taps in power."""
    scattered = scattered_share(s)
    return db(s.antennas * ((1 - scattered) * s.paths**2 + scattered * s.paths))


def _follow_array_gain(sweep: dict[str, list[Any]], s: ris.Scenario) -> None:
    """Extend the Eb/N0 axis to where the reader's bit errors fall, at each of the sizes."""
    usual_db, shifts_db = _array_gain_db(ris.Scenario()), {0}
    for m in sweep.get("antennas", [s.antennas]):
        for r in sweep.get("elements", [s.elements]):
            lost_db = usual_db - _array_gain_db(s.replace(antennas=m, elements=r))
            shifts_db.add(2 * round(lost_db / 2))  # so that the points stay 2 dB apart
    if extent_db := max(shifts_db) - min(shifts_db):
        print(f"The Eb/N0 axis is extended by {extent_db} dB, to suit your array gain.")
        sweep["ebn0_db"] = sorted({x + shift for x in sweep["ebn0_db"] for shift in shifts_db})


def _reaches(study: Study, name: str) -> bool:
    """Tell whether a field can change a study at all."""
    if name == "ebn0_db":
        return "ber" in study.metrics
    return study.channels is None or name == "snr_db"


def _adapted(study: Study, p: Parameters) -> Study:
    """Apply the reader's values. One value joins a last axis of levels, and replaces any other."""
    fields, sweep = dict(study.fields), dict(study.sweep)
    for name, value in p.changed.items():
        if name in sweep:
            joins = name == list(sweep)[-1] and name not in SIZES
            sweep[name] = sorted({*sweep[name], value}) if joins else [value]
        elif _reaches(study, name):
            fields[name] = value
    sweep |= {name: sorted(values) for name, values in p.sweep.items() if name in sweep}
    s = p.scenario
    if "ebn0_db" in sweep and "ebn0_db" not in p.typed:
        _follow_array_gain(sweep, s)
    if "elements" in sweep:
        users = max(p.sweep.get("users", [s.users]))
        if few := [r for r in sweep["elements"] if r < users - 1]:
            print(f"{users} users need at least {users - 1} elements, so R = {few} is left out.")
        sweep["elements"] = [r for r in sweep["elements"] if r >= users - 1] or [s.elements]
    channels = study.channels and (p.channels or study.channels)
    if "refresh" in study.schemes:
        _lengthen_refresh(fields, sweep, as_channels(channels))
    if "refresh_period_s" in sweep and p.changed:
        _drop_short_periods(fields, sweep)
    return dataclasses.replace(study, fields=fields, sweep=sweep, channels=channels)


def _name_unswept_lists(study: Study, p: Parameters, name: str) -> None:
    for axis in sorted(p.typed & set(p.sweep) - set(study.sweep)):
        if _reaches(study, axis):
            kept = study.fields.get(axis, FIELDS[axis].default)
            print(f"The study {name!r} does not sweep {axis}, and keeps {axis} = {kept}.")


def _run(study: Study, p: Parameters, **changes: Any) -> xr.Dataset:
    """Run a study with the reader's seed and trial count."""
    arguments: dict[str, Any] = study.arguments() | {"seed": p.seed, "trials": p.trials} | changes
    with warnings.catch_warnings():  # a study is written for all its chapter's parameters
        warnings.filterwarnings("ignore", ".* has no effect|.*: cfo_(crb|nmse) of ofdma_uncorr")
        arguments.setdefault("progress", arguments["trials"] > 100)
        return ris.simulate(**arguments)


def results(name: str, p: Parameters) -> Run:
    """Return a study for the reader's parameters."""
    study = _adapted(STUDIES[name], p)
    _name_unswept_lists(study, p, name)
    if study == STUDIES[name] and not p.asks_for_a_run:
        return Run(load(name))
    print(f"Parameters changed: the study {name!r} is computed afresh from {p.trials} trials.")
    return Run(_run(study, p).assign_attrs(study=name), fresh=True)


def _stored_figure(asked: Study) -> str | None:
    """Return the name of the paper's study that holds all that is asked, if there is one."""
    for name, study in FIGURES.items():
        same_points = study.fields == asked.fields and study.sweep == asked.sweep
        has_schemes = all(x in study.schemes for x in asked.schemes)
        has_metrics = all(x in (*DEFAULT_METRICS, *study.metrics) for x in asked.metrics)
        if same_points and has_schemes and has_metrics:
            return name
    return None


def simulator(p: Parameters) -> Callable[..., Run]:
    """Return a stand-in for `ris.simulate`, for a chapter that shows its experiments.

    It applies the parameters that the reader has set. If the call is then that of a stored study,
    it returns that study. Otherwise it runs `p.trials` trials, unless the call names a number.
    """
    typed = dataclasses.replace(p, sweep={n: x for n, x in p.sweep.items() if n in p.typed})

    def simulate(
        scenario: Mapping[str, Any] | ris.Scenario | None = None,
        *,
        schemes: Any,
        sweep: Mapping[str, Any],
        metrics: Any = (),
        **options: Any,
    ) -> Run:
        is_scenario = isinstance(scenario, ris.Scenario)
        fields = dataclasses.asdict(scenario) if is_scenario else dict(scenario or {})  # type: ignore
        # A list that the call does not sweep becomes a new axis, and so a set of panels. Only the
        # figure of the bit errors has any use for Eb/N0, and it sweeps that.
        axes = {name: x for name, x in typed.sweep.items() if name not in (*sweep, "ebn0_db")}
        axes |= {name: as_list(name, values) for name, values in sweep.items()}
        names = as_list("schemes", schemes)
        measured = list(metrics) if is_list(metrics) else [metrics]
        asked = Study(schemes=names, fields=fields, sweep=axes, metrics=measured, trials=p.trials)
        study = _adapted(asked, typed)
        if not options and not p.asks_for_a_run and (name := _stored_figure(study)):
            return Run(load(name).sel(scheme=names))
        trials = options.get("trials", p.trials)
        print(f"No stored run has these settings, so {trials} trials are computed afresh.")
        return Run(_run(study, p, **options), fresh=True)

    return simulate
