"""One output that is a live widget in JupyterLab and a set of ready frames in the book.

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
from IPython.display import display
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib.engine.trial import one_thread

from ..figures.display import WIDTH, encode
from ..figures.marks import mark
from ..figures.names import words
from ..figures.plotted import KEY, plotted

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
        template = Template(files(__package__).joinpath("explorer.html").read_text("utf-8"))
        text = {"question": html.escape(self.question), "summary": html.escape(answer)}
        text |= {"columns": self.columns, "width": self._width}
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
