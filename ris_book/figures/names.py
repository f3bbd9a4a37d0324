"""What a scheme is called in a figure, and how it looks there."""

from typing import Any

from .display import COLOURS, DASHES

WORDS = {
    "proposed": "Circular model",
    "printed": "The paper's method",
    "printed_slots": "Solved slot by slot",
    "rotated": "Rotated frame",
    "tdma": "TDMA",
    "ofdma": "OFDMA",
    "ofdma_feedback": "OFDMA with feedback",
    "ofdma_uncorrected": "OFDMA, CFO ignored",
    "anchored": "Anchored",
    "rank_one": "Rank-one fit",
    "refresh": "Refresh frame",
    "on_off": "On/off patterns",
    "grouped": "Grouped neighbours",
    "fixed": "Fixed phases",
    "no_ris": "No RIS",
    "angular": "By direction",
    "beam sweep": "Sweep of beams",
    "best random": "Best random pattern",
    "rays": "Plane waves",
    "held": "Held phases",
    "fixed, short frame": "Aimed, never trained",
    "paper": "The paper's",
    "two_hop": "Two hops",
    "divided by L": "Circular model, divided by L",
    "staircase": "Rotated, more samples",
    "staircase+repeats": "Rotated with anchors",
    "bursts": "Bursts",
    "bursts+regularized": "Bursts with a ridge",
    "bursts+repeats": "Bursts with anchors",
    "tdma+repeats": "TDMA with anchors",
}
_ORDER = ("printed", "tdma", "ofdma_feedback", "ofdma", "anchored", "rotated", "ofdma_uncorrected")
_LOOKS = {
    **dict(zip(_ORDER, zip(COLOURS, "osv^PDh", DASHES, strict=True), strict=True)),
    "proposed": ("#332288", "X", "-"),
    "printed_slots": ("#882255", "*", ":"),
    "divided by L": ("#999933", ">", "--"),
    "rank_one": ("#117733", "d", "-."),
    "refresh": ("#882255", "o", "-"),
    "on_off": ("#999933", ">", "--"),
    "grouped": ("#44AA99", "p", ":"),
    "fixed": ("#888888", "<", "--"),
    "no_ris": ("#000000", "h", ":"),
    "angular": ("#AA4499", "*", "-"),
    "held": ("#332288", "D", "-"),
    "fixed, short frame": ("#888888", "<", "--"),
}


def words(scheme: object) -> str:
    """Return a scheme or a profile in plain words. A reader's own scheme keeps its name."""
    return WORDS.get(str(scheme), str(scheme))


_OTHERS: dict[str, int] = {}  # numbered in the order of their first use


def style(scheme: str) -> dict[str, Any]:
    """Return a scheme's line style. Each other scheme gets one of its own."""
    if (look := _LOOKS.get(scheme)) is None:
        i = _OTHERS.setdefault(scheme, len(_OTHERS))
        look = ("#000000", "#AA4499", "#999933", "#661100")[i % 4], "*<>pd"[i % 5], DASHES[i % 3]
    return dict(zip(("color", "marker", "linestyle"), look, strict=True))
