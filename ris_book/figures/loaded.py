"""A look at loaded channels, before they are trusted."""

import numpy as np
from matplotlib.figure import Figure

import ris_lib as ris
from ris_lib.engine.plan import FLATTERING_DB
from ris_lib.propagation.channel import flattery_db

from .display import WIDTH, say, show
from .plots import db


def show_channels(channels: ris.Channels, direct_db: float = 0.0, number: str = "") -> None:
    """Print the sizes and the unused arrays, and plot the power by tap, element and antenna."""
    say(channels)
    power = (abs(channels.g) ** 2).mean(axis=0)  # (user, antenna, path, tap)
    fig = Figure(figsize=(WIDTH, 4.4), layout="constrained")
    axes = fig.subplot_mosaic([["tap", "tap"], ["element", "antenna"]])
    for name, paths in (("cascaded channels", power[:, :, 1:]), ("direct path", power[:, :, :1])):
        if paths.any():
            axes["tap"].plot(
                np.maximum(db(paths.mean(axis=(0, 1, 2))), -80), marker=".", label=name
            )
    reflected = power[:, :, 1:].sum(axis=-1)
    for name, over in (("element", (0, 1)), ("antenna", (0, 2))):
        levels = np.maximum(db(reflected.mean(axis=over)), -80)
        axes[name].plot(1 + np.arange(len(levels)), levels, ".")
        axes[name].set_ylim(min(levels.min() - 1, -3), max(levels.max() + 1, 3))
    for name, ax in axes.items():
        ax.set(xlabel=name.capitalize(), ylabel="Mean power (dB)")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes["tap"].legend()
    show(
        fig,
        f"{number} What was loaded: the delay profile, and the cascaded channels' power by "
        "element and by antenna. A gap in the last two, or power in the last taps, hints at a "
        "wrong layout or too few taps.".strip(),
        "Three plots of mean power, against the tap, the element and the antenna.",
    )
    direct = channels.direct_power * 10 ** (direct_db / 10)
    if (flattery := flattery_db(direct, channels.elements)) > FLATTERING_DB:
        say(
            f"The direct path holds nearly all the energy, so cir_nmse flatters every scheme, by "
            f"up to about {flattery:.0f} dB. The cascaded-channel NMSE, reflected_nmse, does not."
        )
