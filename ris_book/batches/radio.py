"""The files of the how-to on radios."""

import dataclasses
import io
import re
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

import ris_lib as ris
from ris_lib.measured.transmit import SETTINGS
from ris_lib.safe_files import write_atomically

from ..figures.display import say
from .parameters import Parameters

_METHOD = ("receiver", "clock")
_RECEIVING = (*_METHOD, "antennas", "snr_db", "kappa_db")


def as_sent(p: Parameters) -> Parameters:
    """To read a recording, take the scheme and the scenario from the `output` folder."""
    if p.options["recording"] is None:
        return p
    if not _has_settings(p):
        say("No output folder holds what was sent, so these parameters must be the same as then.")
        return p
    scheme, scenario = ris.read_settings(p.options["output"])
    # Only what the receiver does can still be chosen.
    asked = {n: x for n, x in p.changed.items() if n in p.typed or n in _METHOD}
    asked |= {"scheme": p.options["scheme"]} if "scheme" in p.typed else {}
    chosen = {name: asked.pop(name) for name in _RECEIVING if name in asked}
    sent = dataclasses.asdict(scenario)
    for name, value in asked.items():
        if value != (was := scheme.name if name == "scheme" else sent[name]):
            raise ValueError(f"{name} was {was!r} when the frame was written, and not {value!r}.")
    scenario = scenario.replace(**chosen)
    say(f"As sent, from {p.options['output']}: {scheme.name}, {scenario}")
    options = p.options | {"scheme": scheme.name, "as_sent": True}
    return Parameters(sent | chosen, {}, options, p.typed)


def _has_settings(p: Parameters) -> bool:
    output = p.options["output"]
    return output is not None and (Path(output).expanduser() / SETTINGS).exists()


def save_waveforms(p: Parameters) -> None:
    """Write what to send into the `output` folder, if there is one."""
    if (output := p.options["output"]) is None:
        say("No output folder was given, so nothing was written.")
        return
    if p.options.get("as_sent"):
        return
    paths = ris.write_waveforms(output, p.options["scheme"], p.scenario)
    say(f"Wrote to {output}: {', '.join(path.name for path in paths)}, {SETTINGS}")


def save_estimate(found: ris.RecordingEstimate, p: Parameters) -> None:
    """Write the estimate from the reader's own recording, and never replace another."""
    if (output := p.options["output"]) is None or p.options["recording"] is None:
        return
    name = re.sub(r"\.[A-Za-z][\w-]*$", "", Path(p.options["recording"][0]).name)  # not .4GHz
    if _has_settings(p):  # a second try with another receiver gets a file of its own
        sent = ris.read_settings(output)[1]
        tried = [
            p.fields.get(x) for x in _METHOD if p.fields.get(x) not in (None, getattr(sent, x))
        ]
        name = "_".join([name, *tried])
    path = Path(output).expanduser() / f"{name}_estimate.mat"
    if path.exists():
        held = loadmat(path).get("g", np.empty(0))
        if held.shape != found.g.shape or abs(held - found.g).max() > 1e-4 * abs(found.g).max():
            raise ValueError(
                f"{output!r} holds another {path.name}. Rename or delete that one, and run again."
            )
    names = ("g", "cfo", "cfo_hz", "snr_db", "fit", "dc", "warning")
    content = {name: getattr(found, name) for name in names} | {"start": float(found.start)}
    savemat(file := io.BytesIO(), content, oned_as="column")
    write_atomically(path, file.getvalue())
    say(f"Wrote to {output}: {path.name}")
