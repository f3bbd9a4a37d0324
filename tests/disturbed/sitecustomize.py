"""Stands in for another processor: disturbs every drawn channel by about 1e-7.

Python loads this file at start-up when its folder is on PYTHONPATH, in kernels and workers too.
RIS_DISTURB names the way: "gain", "phase" or "noise".
"""

import os
import sys

import numpy as np

import ris_lib


def disturbed(g, way):
    rng = np.random.default_rng(list(way.encode()))
    if way == "gain":  # the next number up in single precision
        factor = 1 + 1.2e-7
    elif way == "phase":
        factor = 1 + 1e-7j * rng.choice([-1, 1], g.shape[:3] + (1,))
    else:
        factor = 1 + 1e-7 * (rng.standard_normal(g.shape) + 1j * rng.standard_normal(g.shape))
    g[...] = g.astype(complex) * factor
    return g


def replace_draw_channel(way, set_attribute=setattr):
    exact = ris_lib.model.channel.channel_from

    def channel_from(*drawn):
        return disturbed(exact(*drawn), way)

    for name, module in list(sys.modules.items()):
        if name.startswith("ris_lib") and vars(module).get("channel_from") is exact:
            set_attribute(module, "channel_from", channel_from)


if __name__ == "sitecustomize":
    replace_draw_channel(os.environ["RIS_DISTURB"])
