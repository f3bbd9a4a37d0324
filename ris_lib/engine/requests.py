"""What cannot be asked of a cell. `simulate` and a `Realization` give the same answers."""

from .. import checks
from ..schemes.baselines import followed_drift
from .cell import Cell
from .metrics import RATE_METRICS
from .steps import warn_of_bypassed_frontend


def check_cell(cell: Cell, has_channels: bool) -> None:
    """Refuse a cell that cannot be run, and warn of a drift that its receiver cannot follow."""
    s = cell.scenario
    if s.speed_mps and has_channels:
        raise ValueError("speed_mps must be 0 together with channels, which hold no motion.")
    if not cell.long:
        return
    cell.check_period()
    if s.carry_cfo and not cell.known_cfo:
        drift = abs(s.cfo_drift) * cell.period / s.subcarriers
        reach = followed_drift(cell.frames[0])
        if drift > reach:
            checks.warn(
                f"With cfo_drift={s.cfo_drift:g}, a CFO drifts by {drift:.3g} spacings over one "
                f"refresh_period_s. A short frame with carry_cfo can follow only {reach:.2g}, so "
                "most of its estimates will be wrong. Shorten the period, or lower the drift."
            )


def check_metric(name: str, cell: Cell) -> None:
    """Refuse a built-in metric that means nothing in this cell, and warn of one that misleads."""
    s = cell.scenario
    if name in RATE_METRICS and s.noise_power == 0:
        raise ValueError("snr_db must be finite to measure a rate, got inf.")
    if name == "cir_crb" and s.receiver == "whole":
        raise ValueError(
            "cir_crb needs receiver='own'. With 'whole', known_cfo=True gives the error "
            "that is left with the true CFOs."
        )
    if name == "cfo_crb" and (cell.long or cell.surface):
        raise ValueError(
            "cfo_crb covers neither held phases nor a surface function. Ask for it in a "
            "run without them."
        )
    if name in ("cfo_crb", "cir_crb") and cell.frontend:
        checks.warn(f"{name} is the bound for an ideal receiver, and knows nothing of frontend.")
    if name in ("net_rate", "usable_rate"):
        cell.check_period()
    if name in RATE_METRICS and cell.frontend:  # for a BER, `symbols` warns
        warn_of_bypassed_frontend(name)
