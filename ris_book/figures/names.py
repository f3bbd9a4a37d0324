"""What a scheme is called in a figure, and how it looks there."""

from typing import Any

from ris_lib.schemes import SCHEMES

from .display import COLOURS, DASHES

WORDS = {
    "circular": "Circular model",
    "printed": "Jeong et al.",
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
    "angular": "Angular-domain",
    "held": "Two-timescale",
    "fixed, short frame": "Location-based phases",
    "random phases": "Random phases",
    "ofdma, joint": "OFDMA, multi-user LS",
    "divided by L": "Circular model, divided by L",
    "printed, repeats": "Jeong et al., with repeats",
    "tdma, repeats": "TDMA, with repeats",
}
PROFILE_WORDS = {"paper": "The paper's", "two_hop": "Two hops", "rays": "Plane waves"}
_ORDER = ("printed", "tdma", "ofdma_feedback", "ofdma", "anchored", "rotated", "ofdma_uncorrected")
_LOOKS = {
    **dict(zip(_ORDER, zip(COLOURS, "osv^PDh", DASHES, strict=True), strict=True)),
    "circular": ("#332288", "X", "-"),
    "printed_slots": ("#882255", "*", ":"),
    "divided by L": ("#999933", ">", "--"),
    "rank_one": ("#117733", "d", "-."),
    "refresh": ("#882255", "o", "-"),
    "on_off": ("#999933", ">", "--"),
    "grouped": ("#44AA99", "p", ":"),
    "fixed": ("#888888", "<", "--"),
    "no_ris": ("#000000", "h", ":"),
    "angular": ("#AA4499", "*", "-"),
    "random phases": ("#888888", "x", "--"),
    "held": ("#332288", "D", "-"),
    "fixed, short frame": ("#888888", "<", "--"),
}


def words(scheme: object) -> str:
    """Return a scheme or a profile in plain words."""
    return (WORDS | PROFILE_WORDS).get(str(scheme), str(scheme))


def scheme_words(scheme: str, result: Any) -> str:
    """The same for a scheme of a result. Outside the book's studies, own names stay as typed."""
    return words(scheme) if scheme in SCHEMES or "study" in result.attrs else str(scheme)


_OTHERS: dict[str, int] = {}  # numbered in the order of their first use


def style(scheme: str) -> dict[str, Any]:
    """Return a scheme's line style. Each other scheme gets one of its own."""
    if (look := _LOOKS.get(scheme)) is None:
        i = _OTHERS.setdefault(scheme, len(_OTHERS))
        look = ("#000000", "#AA4499", "#999933", "#661100")[i % 4], "*<>pd"[i % 5], DASHES[i % 3]
    return dict(zip(("color", "marker", "linestyle"), look, strict=True))
