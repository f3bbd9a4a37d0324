"""The chapters' explorers: live sliders in JupyterLab, and a set of ready frames in the book.

`interact` and `Output` are avoided: they can hang papermill, and they hide exceptions.
"""

import base64
import dataclasses
import html
import itertools
import json
import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import ipywidgets
import numpy as np
from IPython.display import display
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib.engine.trial import one_thread
from ris_lib.scenario import PROFILES

from . import drawings
from .display import WIDTH, encode, mark
from .plots import words
from .plotted import KEY, plotted

BUSY_SECONDS = 0.3
BUSY = '<i role="status">Working…</i>'


class Slider(NamedTuple):
    """A label, the static page's values, and the one to start from.

    `live` are the values with a kernel. `field` names the scenario's field that sets the start.
    """

    label: str
    values: Sequence[Any]
    start: Any
    live: Sequence[Any] = ()
    field: str = ""
    allowed: Callable[[Any, ris.Scenario], bool] = lambda value, s: True

    def starting_from(self, s: ris.Scenario) -> "Slider":
        """Return this slider with the scenario's value chosen, and only values that can work."""
        start, values, live = self.start, self.values, self.live
        if self.field:
            start = getattr(s, self.field)
            start = int(start) if start % 1 == 0 else start
            values, live = (sorted({*x, start}) for x in (values, live))
        values, live = ([x for x in offered if self.allowed(x, s)] for offered in (values, live))
        if start not in values:
            start = min(values or live, key=lambda x: abs(x - start))
        return self._replace(values=values or [start], live=live, start=start)


@dataclass(frozen=True)
class Explorer:
    """A question, its sliders, and `draw(fig, *values)`, which returns the answer in words."""

    question: str
    sliders: tuple[Slider, ...]
    draw: Callable[..., str]
    columns: int = 2

    def starting_from(self, s: ris.Scenario) -> "Explorer":
        """Return this explorer for a chapter's scenario, which `draw` then gets as `s`."""
        sliders = tuple(slider.starting_from(s) for slider in self.sliders)
        return dataclasses.replace(self, sliders=sliders, draw=partial(self.draw, s=s))

    @property
    def _width(self) -> int:
        return 760 if self.columns == 2 else 480  # pixels

    def _figure(self, values: Sequence[Any]) -> tuple[Figure, str]:
        fig = Figure(figsize=(WIDTH if self.columns == 2 else 4.5, 3.2))
        # Fixed margins are quicker than a layout engine, and keep the axes still between frames.
        fig.subplots_adjust(left=0.18 / self.columns, right=0.98, bottom=0.15, top=0.9, wspace=0.34)
        with one_thread():
            answer = re.sub(r"-(?=0(\.0+)?[ °%])", "", self.draw(fig, *values))  # no "-0 dB"
        return fig, re.sub(r"(?<!\w)-(?=\d)", "−", answer)

    def render(self, values: Sequence[Any]) -> tuple[bytes, str]:
        """Return the image and the answer for one setting."""
        fig, answer = self._figure(values)
        return encode(fig, "webp", 120), answer

    def widget(self) -> ipywidgets.VBox:
        """Return sliders that recompute the figure, and show any error under it."""
        controls = [
            ipywidgets.SelectionSlider(
                options=[(words(x), x) for x in s.live or s.values], value=s.start,
                description=s.label, continuous_update=False,
                style={"description_width": "12em"}, layout={"width": "min(100%, 40em)"},
            )
            for s in self.sliders
        ]  # fmt: skip
        image, text = (
            ipywidgets.Image(format="webp", layout={"max_width": f"{self._width}px"}),
            ipywidgets.HTML(),
        )

        def update(_: Any = None) -> None:
            busy = threading.Timer(BUSY_SECONDS, setattr, (text, "value", BUSY))
            busy.start()
            try:
                image.value, answer = self.render([control.value for control in controls])
                answer = html.escape(answer)
            except Exception as error:  # a callback's traceback would go to the hidden log
                answer = f'<b role="alert">{html.escape(f"{type(error).__name__}: {error}")}</b>'
            finally:
                busy.cancel()
                busy.join()
            text.value = answer

        for control in controls:
            control.observe(update, "value")
        update()
        question = ipywidgets.HTML(f"<b>{html.escape(self.question)}</b>")
        return ipywidgets.VBox([question, *controls, image, text])

    def page(self) -> tuple[str, str]:
        """Return HTML that needs no kernel and no network, and the first answer."""
        frames = {}
        for values in itertools.product(*(slider.values for slider in self.sliders)):
            image, answer = self.render(values)
            frames[values] = f"data:image/webp;base64,{base64.b64encode(image).decode()}", answer
        first, answer = frames[tuple(slider.start for slider in self.sliders)]
        controls = "".join(
            f'<div><label><span>{html.escape(s.label)}</span> <input type="range" '
            f'autocomplete="off" min="0" '
            f'max="{len(s.values) - 1}" '
            f'value="{list(s.values).index(s.start)}" '
            f'data-values="{html.escape(json.dumps(list(map(words, s.values))))}">'
            f" <span>{html.escape(words(s.start))}</span></label></div>"
            for s in self.sliders
        )
        template = Template(files(__package__).joinpath("data/explorer.html").read_text("utf-8"))
        text = {"question": html.escape(self.question), "summary": html.escape(answer)}
        text |= {"columns": str(self.columns), "width": str(self._width)}
        script = json.dumps(list(frames.values())).replace("<", "\\u003c")
        return template.substitute(text, controls=controls, first=first, frames=script), answer

    def show(self) -> None:
        """Display both forms; each viewer picks the one that it can run."""
        page, answer = self.page()
        view = {"version_major": 2, "version_minor": 0, "model_id": self.widget().model_id}
        bundle = {"application/vnd.jupyter.widget-view+json": view, "text/html": page}
        first = plotted(self._figure([slider.start for slider in self.sliders])[0])
        bundle["text/plain"] = f"{self.question} {answer}"
        display(bundle, raw=True, metadata={KEY: {"panels": first}})
        mark()


# Each chapter's question and sliders


def _explorer(
    question: str, draw: Callable[..., str], *sliders: tuple[Any, ...], columns: int = 2
) -> Explorer:
    return Explorer(question, tuple(Slider(*slider) for slider in sliders), draw, columns)


def _steps(low: float, high: float, *also: float) -> list[float]:
    """About ten round values to a decade."""
    values = {
        float(f"{x:.2g}") for x in np.geomspace(low, high, round(10 * np.log10(high / low)) + 1)
    }
    return sorted(int(x) if x % 1 == 0 else x for x in {*values, *also})


def _snr(*values: int) -> tuple[Any, ...]:
    return "SNR (dB)", values, 10, range(-20, 41), "snr_db"


def _antennas(values: tuple[Any, ...], start: int, most: int) -> tuple[Any, ...]:
    live = sorted({*map(round, _steps(1, most)), *values})
    return "Antennas M", values, start, live, "antennas"


def _fits_users(elements: int, s: ris.Scenario) -> bool:
    return elements >= s.users - 1


def _elements(values: tuple[Any, ...], most: int) -> tuple[Any, ...]:
    return "RIS elements R", values, 64, range(4, most + 1, 4), "elements", _fits_users


_CFO = "CFO ε (spacings)"
_TINY = (0, 0.0001, 0.001, 0.003, 0.01, 0.03)
_LINKS = ("printed", "tdma", "anchored")
EXPLORERS = {
    "subcarriers": _explorer(
        "What does a CFO do to the subcarriers?",
        drawings.subcarriers,
        (
            _CFO,
            (0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5),
            0.1,
            [x / 200 for x in range(-100, 101)],
        ),
    ),
    "smear": _explorer(
        "How does a tiny CFO smear one element's channel across the others?",
        drawings.smear,
        (_CFO, _TINY, 0.003, _steps(1e-5, 0.1, *_TINY)),
        _elements((16, 64, 256), 512),
        columns=1,
    ),
    "tdma": _explorer(
        "What does TDMA cost as users are added?",
        drawings.tdma_cost,
        ("Users K", range(1, 9), 3, range(1, 25), "users"),
    ),
    "frames": _explorer(
        "Who sends when, and which samples hear one user alone?",
        drawings.who_sends,
        ("Scheme", ("printed", "tdma"), "printed", _LINKS),
        ("Block b", (0, 1, 2), 0, range(16), "", lambda b, s: b < s.paths),
        columns=1,
    ),
    "complexity": _explorer(
        "Where do the complexity curves cross?",
        drawings.crossings,
        _antennas((10, 100, 1000), 1000, 10_000),
        ("Users K", (1, 3, 8, 16), 3, range(1, 65), "users"),
        columns=1,
    ),
    "beam": _explorer(
        "How does the beam form as the PGM iterates?",
        drawings.beam,
        ("Iteration", (0, 5, 10, 15, 20, 25, 30, 40, 60), 0, range(61)),
    ),
    "link": _explorer(
        "What happens to the constellation and the NMSE as SNR, M and R change?",
        drawings.link,
        _snr(-10, 0, 10),
        _antennas((2, 6, 20), 20, 200),
        _elements((16, 64), 256),
    ),
    "design": _explorer(
        "What SNR does a channel NMSE of −15 dB need?",
        drawings.design,
        ("Scheme", ("printed", "tdma"), "printed", ("printed", "tdma")),
        _antennas((1, 4, 20, 100, 1000), 20, 1000),
        columns=1,
    ),
    "residual": _explorer(
        "What does the residual CFO do to data that nothing tracks?",
        drawings.residual,
        ("Scheme", _LINKS, "printed", (*_LINKS, "ofdma_feedback")),
        _snr(0, 10, 20, 30),
    ),
    "bits": _explorer(
        "What does a coarse phase shifter cost?",
        drawings.resolution,
        ("Bits", (1, 2, 3, 4, "any"), 1, (*range(1, 9), "any")),
    ),
    "profiles": _explorer(
        "Where does the error sit on a realistic channel?",
        drawings.profile,
        ("Profile", ("paper", "TDL-A", "TDL-C", "TDL-D"), "TDL-A", PROFILES),
        ("Direct path (dB)", (0, 20, 40), 0, range(-30, 51, 2)),
        columns=1,
    ),
    "refresh": _explorer(
        "How many blocks does the refresh frame need?",
        drawings.short_frame,
        (
            "Blocks",
            (6, 8, 12, 34),
            12,
            range(4, 67),
            "refresh_blocks",
            lambda n, s: n >= ris.least_refresh_blocks(s),
        ),
        ("Rician factor (dB)", (-10, 4, 20), 4, range(-20, 31), "kappa_db"),
        columns=1,
    ),
    "moving": _explorer(
        "At this speed, which scheme and how many data blocks give the most?",
        drawings.net_rates,
        (
            "Speed (m/s)",
            (0.5, 1.5, 5, 15, 50),
            0.5,
            _steps(0.5, 50, 1.5, 5, 15),
            "speed_mps",
            lambda v, s: 0.5 <= v <= 50,
        ),
        columns=1,
    ),
}


def explore(name: str, p: Any = None) -> None:
    """Display a chapter's explorer, starting from its parameters `p` or from the paper's."""
    explorer = EXPLORERS[name]
    (explorer if p is None else explorer.starting_from(p.scenario)).show()
