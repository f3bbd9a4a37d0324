"""The notebooks' chores: parameters, figures, stored results and explorers."""

from . import drawings, paper_figures
from .curve_table import record
from .designs import add_design
from .display import check, figure, folded, mark, quoted, show, table
from .explorers import explore
from .exports import check_output, downloads, export, save_estimate, save_figure, save_waveforms
from .parameters import EVERY_PARAMETER, as_sent, read_parameters
from .plots import (
    at_best,
    at_sizes,
    bound_lines,
    curves,
    db,
    db_table,
    dots,
    overview,
    setting,
    show_channels,
    sizes,
    style,
    words,
)
from .plotted import loosely
from .runs import results, run_batch, show_batch, stored_run
from .studies import CANYON, CANYON_1024, Run, load
from .verdicts import show_verdict

__all__ = [
    "CANYON", "CANYON_1024", "EVERY_PARAMETER", "Run",
    "as_sent", "at_best", "at_sizes", "stored_run", "bound_lines", "check", "curves",
    "db", "db_table", "drawings", "dots", "downloads", "explore", "export", "figure", "folded",
    "loosely", "mark", "setting", "add_design", "check_output", "load",
    "overview", "paper_figures", "quoted", "read_parameters", "record", "results", "run_batch",
    "save_estimate", "save_figure", "save_waveforms", "show", "show_batch", "show_channels",
    "show_verdict", "sizes", "style", "table", "words",
]  # fmt: skip
