"""What the radios send and what the surface does, as files."""

import csv
import hashlib
import io
import json
import os
from pathlib import Path

import numpy as np

from .. import checks
from ..model.frame import Frame
from ..safe_files import write_atomically
from ..scenario import FIELDS, Scenario
from ..schemes import SCHEMES, get_scheme
from ..schemes.scheme import Scheme
from .sample_files import read_json

SETTINGS = "settings.json"


def _settings(scheme: Scheme, scenario: Scenario) -> bytes:
    fields = {name: getattr(scenario, name) for name in FIELDS}
    # Without the defaults, a field that a later version adds leaves the file as it is.
    fields = {n: x for n, x in fields.items() if not FIELDS[n].kw_only or x != FIELDS[n].default}
    about = {"scheme": scheme.name, "built_in": scheme in SCHEMES.values(), "scenario": fields}
    return json.dumps({"format": 1, **about}, indent=1).encode()


def read_settings(
    folder: str | os.PathLike[str], scheme: Scheme | None = None
) -> tuple[Scheme, Scenario]:
    """Return the scheme and the scenario for which `write_waveforms` wrote a folder.

    A scheme of your own is stored by name only, so pass it as `scheme`.
    """
    path = Path(folder).expanduser() / SETTINGS
    if not path.is_file():
        raise ValueError(
            f"{os.fspath(folder)!r} is no folder with the {SETTINGS} of write_waveforms. Give "
            "such a folder, or both the scheme and the scenario."
        )
    try:
        saved = read_json(path)
        if saved["format"] not in (1, "1"):
            raise ValueError(f"it has format {saved['format']!r}, and this ris_lib reads format 1")
        if scheme is None and not saved["built_in"]:
            raise ValueError(f"{saved['scheme']!r} is your own scheme; pass it to read_settings")
        if scheme is not None and get_scheme(scheme).name != saved["scheme"]:
            raise ValueError(f"it was written for the scheme {saved['scheme']!r}")
        if saved["scenario"].get("long_frame") == "proposed":  # as version 1 called it
            saved["scenario"]["long_frame"] = "circular"
        return get_scheme(scheme or saved["scheme"]), Scenario(**saved["scenario"])
    except (KeyError, TypeError, ValueError) as error:
        cause = error if isinstance(error, ValueError) else f"it is damaged ({error!r})"
        raise ValueError(f"Cannot use {str(path)!r}: {str(cause).rstrip('.')}.") from error


def _schedule(frames: tuple[Frame, ...], sample_rate_hz: float) -> bytes:
    text = io.StringIO()
    writer, start = csv.writer(text), 0
    elements = [f"element_{r}_deg" for r in range(1, len(frames[0].patterns))]
    writer.writerow(["block", "start_sample", "stop_sample", "start_s", "stop_s", *elements])
    blocks = [(frame.period, pattern) for frame in frames for pattern in frame.patterns[1:].T]
    for block, (period, pattern) in enumerate(blocks):
        if not np.allclose(abs(pattern), 1):
            raise ValueError(
                "A schedule holds phases only, but these patterns switch elements off."
            )
        span = (start, start := start + period)
        degrees = np.degrees(np.angle(pattern)).round(6) % 360
        writer.writerow(
            [block, *span, *(t / sample_rate_hz for t in span), *(f"{x:.9g}" for x in degrees)]
        )
    return text.getvalue().encode()


def _holds(path: Path, content: bytes | None) -> bool:
    """Tell whether a file has this content. An editor may have saved JSON in another form."""
    if content is not None and path.suffix in (".json", ".sigmf-meta"):
        return bool(read_json(path) == json.loads(content))
    return path.read_bytes() == content


def write_waveforms(
    folder: str | os.PathLike[str], scheme: str | Scheme, scenario: Scenario
) -> list[Path]:
    """Write each user's waveform as SigMF, and the surface's schedule as CSV. Return the paths.

    The files are `user1.sigmf-data`, `user1.sigmf-meta`, … and `surface.csv`. The sample rate is
    the scenario's `bandwidth_hz`. Beside them, `settings.json` keeps the scheme and the scenario
    for `estimate_recording`. Files of those names with other content are never replaced.
    """
    sigmf, chosen = checks.extra("sigmf", "Writing SigMF"), get_scheme(scheme)
    files = {"surface.csv": _schedule(chosen.frames(scenario), scenario.bandwidth_hz)}
    for user, waveform in enumerate(chosen.waveform(scenario), start=1):
        data = files[f"user{user}.sigmf-data"] = waveform.astype("<c8").tobytes()
        meta = sigmf.SigMFFile(
            global_info={
                "core:datatype": "cf32_le",
                "core:sample_rate": scenario.bandwidth_hz,
                "core:sha512": hashlib.sha512(data).hexdigest(),
                "core:description": f"Pilots of user {user}: {chosen.name!r}, {scenario!r}",
            }
        )
        meta.add_capture(0, {"core:frequency": scenario.carrier_hz})
        meta.validate()
        files[f"user{user}.sigmf-meta"] = meta.dumps().encode()

    to_send = list(files)
    files[SETTINGS] = _settings(chosen, scenario)

    if not isinstance(folder, str | os.PathLike) or Path(folder).expanduser().is_file():
        raise ValueError(f"folder must be the path of a folder, got {folder!r}.")
    place = Path(folder).expanduser()
    present = [*place.glob("user*.sigmf-*"), *place.glob("surface.csv"), *place.glob(SETTINGS)]
    if others := sorted(p.name for p in present if not _holds(p, files.get(p.name))):
        raise ValueError(f"{os.fspath(folder)!r} holds another {others[0]}. Choose another folder.")
    place.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(place / name, content)
    return [place / name for name in to_send]
