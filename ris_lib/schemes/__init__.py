"""Schemes by name. Each is a frame with its estimators, and each family of them has a file."""

from ..scenario import LONG_FRAMES, Scenario, scheme_name
from . import anchored, angular, baselines, grouped, low_rank, printed
from .estimators import Solver, solve_groups
from .scheme import Scheme

__all__ = ["SCHEMES", "Scheme", "get_scheme"]


def _long_frame(s: Scenario) -> Scheme:
    return SCHEMES[s.long_frame]


_FAMILIES = (printed, baselines, anchored, low_rank, grouped, angular)
SCHEMES: dict[str, Scheme] = {s.name: s for family in _FAMILIES for s in family.SCHEMES}
# The RIS keeps the phases from a long frame, and a short one follows the combined channel.
SCHEMES["held"] = Scheme(
    "held", grouped.short_frame, estimate_channel=Solver(solve_groups), long=_long_frame
)
LONG_FRAMES.extend(name for name, scheme in SCHEMES.items() if scheme.can_be_long)


def get_scheme(name: str | Scheme) -> Scheme:
    """Return a built-in scheme by name. A `Scheme` passes through.

    >>> get_scheme("TDMA").name
    'tdma'
    """
    return name if isinstance(name, Scheme) else SCHEMES[scheme_name("scheme", name, SCHEMES)]
