"""The verdicts on a page. Their links work from the folders `book` and `notebooks`."""

import itertools
import re
from dataclasses import replace
from html import escape

from IPython.display import display

from ..figures.display import table
from ..figures.marks import marked
from ..figures.names import words
from .judging import RULES, Judgement, judge
from .readings import MAIN
from .rules import Rule

MAIN_CLAIMS = {
    "tiny_cfo_ruins": "Even a tiny frequency offset ruins a channel estimate that ignores it.",
    "accurate_cfo": "The method measures each user's offset, undisturbed by the others.",
    "half_the_pilots": "It needs half the pilots of TDMA.",
    "beats_ofdma": "Its channel estimate beats OFDMA's.",
    "channel_is_close": "With many antennas and elements, it is nearly as accurate as TDMA.",
    "cfo_gap_shrinks": "As the system grows, its CFO error catches up with TDMA's.",
    "pgm_reaches_the_grid": "Its passive beamforming, by gradients, is as good as a grid search.",
}
"""The rules of the first page, with their claims in plain words."""

_MARKS = (("yes", "✓"), ("partly", "!"), ("no", "✕"))


def _item(found: Judgement, claim: str, with_rule: bool, with_link: bool) -> str:
    kind, mark = _MARKS[found.rank]
    link = f'<a href="../notebooks/{found.rule.link}">{escape(claim)}</a>'
    rule = f"<details><summary>Our rule</summary>{escape(found.rule.wording)}</details>"
    return (
        f'<li><span class="ris-mark ris-{kind}" aria-hidden="true">{mark}</span> <span>'
        f"{link if with_link else escape(claim)} "
        f"<b>{escape(found.words)}.</b> {escape(found.sentence)}{rule * with_rule}</span></li>"
    )


def _show(claims: dict[str, str], with_rules: bool = False, with_links: bool = True) -> None:
    items = "".join(
        _item(judge(name), claim, with_rules, with_links) for name, claim in claims.items()
    )
    text = "\n".join(f"{claim} {judge(name).words}." for name, claim in claims.items())
    bundle = {"text/html": f'<ul class="ris-main">{items}</ul>', "text/plain": text}
    note = "These verdicts, and the text around them, are for the default parameters only."
    display(marked(bundle, note), raw=True)


def show_main() -> None:
    """Display the main claims, each with its verdict."""
    _show(MAIN_CLAIMS)


def show_verdict(*names: str) -> None:
    """Display some verdicts in a chapter."""
    _show({name: RULES[name].claim for name in names}, with_links=False)


def section_of(claim: Rule) -> str:
    """Return the first numbered section of the paper that makes a claim, or "other"."""
    return next(iter(re.findall(r"\b[IV]+\b", claim.source)), "other")


def show_section(section: str | None = None) -> None:
    """Display the claims of one section of the paper, or all."""
    chosen = {name: x.claim for name, x in RULES.items() if section in (None, section_of(x))}
    _show(chosen, with_rules=True)


def show_matrix() -> None:
    """Display the claims on which the six readings disagree."""
    pairs = list(itertools.product(("printed", "proposed", "rotated"), ("geometric", "random")))
    readings = [replace(MAIN, scheme=scheme, first_tap=tap) for scheme, tap in pairs]
    held = {x.claim: [x.test(r).holds for r in readings] for x in RULES.values()}
    rows = [
        [claim, *("✕✓"[int(x)] for x in row)] for claim, row in held.items() if len(set(row)) > 1
    ]
    totals = [f"Claims of {len(held)} that hold", *map(sum, zip(*held.values(), strict=True))]
    header = ["Claim", *(f"{words(scheme)}, {tap} tap" for scheme, tap in pairs)]
    table(header, [*rows, totals], "The claims on which the readings disagree", prose=True)
