"""The notebooks' chores: parameters, figures, stored results and explorers."""

from .designs import add_design
from .explorers.catalogue import explore
from .export import check_output, downloads, export, save_estimate, save_figure, save_waveforms
from .figures import diagrams, paper
from .figures.curve_table import record
from .figures.display import check, figure, folded, show, table
from .figures.loaded import show_channels
from .figures.marks import mark
from .figures.names import style, words
from .figures.plots import (
    at_best,
    at_sizes,
    bound_lines,
    curves,
    db,
    db_table,
    dots,
    overview,
    setting,
    sizes,
)
from .figures.plotted import loosely
from .figures.quoted import quoted
from .parameters import EVERY_PARAMETER, as_sent, read_parameters
from .runs import results, run_batch, show_batch, simulator
from .studies.catalogue import CANYON, CANYON_1024
from .studies.stored import Run, load
from .verdicts.tables import show_verdict

__all__ = [
    "CANYON", "CANYON_1024", "EVERY_PARAMETER", "Run",
    "as_sent", "at_best", "at_sizes", "simulator", "bound_lines", "check", "curves",
    "db", "db_table", "diagrams", "dots", "downloads", "explore", "export", "figure", "folded",
    "loosely", "mark", "setting", "add_design", "check_output", "load",
    "overview", "paper", "quoted", "read_parameters", "record", "results", "run_batch",
    "save_estimate", "save_figure", "save_waveforms", "show", "show_batch", "show_channels",
    "show_verdict", "sizes", "style", "table", "words",
]  # fmt: skip
