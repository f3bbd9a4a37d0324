"""Only for programs written against an earlier release. Nothing in the library needs this file.

Old module paths, such as `ris_lib.anchored`, lead to today's modules.
"""

import dataclasses
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

# For each folder, the old modules whose names it holds. "old:new" names another file.
HOMES = {
    "": "channel:arrays frame:arrays moved:released training.frame_tables:released",
    "training": "frame frame:patterns pilots:sequences",
    "propagation": "channel geometry tdl link training.link",
    "estimation": "estimators:solving estimators:pairs estimators:shortcuts training.observation "
    "training.pairs training.shortcuts training.solving estimators:observation",
    "diagnosis": "training.fit training.symptoms",
    "schemes": "anchored frame:proposed pilots:proposed pilots:tdma pilots:ofdma pilots:anchored "
    "estimators:proposed estimators:tdma estimators:ofdma training.scheme "
    "training.scheme:receiver",
    "transmission": "data objective phases searches",
    "theory": "bounds cost prediction",
    "files": "array_files channel_files",
    "engine": "executors job job:sweep link:fast_link metrics montecarlo stopping store summary "
    "trial trial:cell engine.stages:realization engine.data_stages:metrics "
    "engine.phase_stage:realization engine.held_stage:realization engine.bundle:job",
}


class OldPaths(Loader):
    """An import hook for the old modules of `package`. It installs itself."""

    def __init__(self, package: str, table: dict[str, str]) -> None:
        self.package, self.homes = package, defaultdict(list)
        for folder, entries in table.items():
            for old, _, new in (entry.partition(":") for entry in entries.split()):
                home = ".".join(filter(None, (package, folder, new or old.split(".")[-1])))
                self.homes[f"{package}.{old}"].append(home)
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Claim an import if it names an old module."""
        return ModuleSpec(name, self) if name in self.homes else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in the old one's place, or gather the names of several."""
        homes = [import_module(home) for home in self.homes[module.__name__]]
        for home in homes:
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})
        sys.modules[module.__name__] = homes[0] if len(homes) == 1 else module

    def attribute(self, name: str) -> ModuleType:
        """Import an old module that is asked for as an attribute of the package."""
        if f"{self.package}.{name}" not in self.homes:
            raise AttributeError(f"module {self.package!r} has no attribute {name!r}")
        return import_module(f"{self.package}.{name}")

    def import_nested(self) -> None:
        """Make the old modules inside folders attributes of those."""
        for name in self.homes:
            if name.count(".") > 1:
                import_module(name)


def put_back(module: str, **names: Any) -> None:
    """Give a module that still exists some names that it once had."""
    vars(import_module(module)).update(names)


def _table(name: str) -> Any:
    return lambda frame: getattr(frame, name)


kinds, delays, schedule, pattern_numbers, unmixing, key = map(
    _table, "kinds delays schedule pattern_numbers unmixing key".split()
)


def _checked_fields(frame: Any) -> Iterator[tuple[str, Any]]:
    return ((field.name, getattr(frame, field.name)) for field in dataclasses.fields(frame))


def _other_scheme(samples: Any, scenario: Any, tried: Any, found: Any) -> str | None:
    from .radio.diagnosis import wrong_frame

    named = re.search(r"the scheme '(\w+)'", wrong_frame(samples, scenario, tried, found) or "")
    return named[1] if named else None


def _is_oversampled(samples: Any) -> bool:
    spectrum = abs(np.fft.fft(samples - samples.mean(axis=1, keepdims=True))) ** 2
    edges = abs(np.fft.fftfreq(samples.shape[1])) > 0.42
    return bool(spectrum[:, edges].mean() < 0.15 * spectrum.mean())


def install() -> OldPaths:
    """Do all of this for `ris_lib`, once its own modules are imported."""
    from .engine.cell import SINGLE_PRECISION_LIMIT
    from .engine.memo import T, shared
    from .files.tones import ROUNDING, fewest_taps
    from .schemes.anchored import refine_cfo_from_repeats

    put_back("ris_lib.engine.job", SINGLE_PRECISION_LIMIT=SINGLE_PRECISION_LIMIT)
    put_back("ris_lib.engine.cell", T=T, shared=shared)
    put_back("ris_lib.engine.metrics", data_share=lambda cell: cell.data_share)
    put_back("ris_lib.files.assembly", ROUNDING=ROUNDING, fewest_taps=fewest_taps)
    put_back("ris_lib.schemes.anchored", lined_up=refine_cfo_from_repeats)
    put_back("ris_lib.training.frame_checks", checked_fields=_checked_fields)
    put_back("ris_lib.radio.diagnosis", WEAK=10.0, other_scheme=_other_scheme)
    put_back("ris_lib.radio.diagnosis", is_oversampled=_is_oversampled)
    paths = OldPaths("ris_lib", HOMES)
    paths.import_nested()
    return paths
