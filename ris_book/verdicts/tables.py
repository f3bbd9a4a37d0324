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

_MARKS = (("yes", "✓"), ("partly", "!"), ("no", "✕"))


def _verdict(found: Judgement, briefly: bool) -> tuple[str, str]:
    """Return the verdict and its evidence. `briefly` leaves out all that the paper lacks."""
    if briefly:
        return ("Holds", "Does not hold as it stands", "Fails")[found.rank], found.outcome.sentence
    if found.outcome.beside:
        return found.words, f"{found.sentence} Beside the claim: {found.outcome.beside}"
    return found.words, found.sentence


def _item(found: Judgement, claim: str, with_rule: bool, with_link: bool, briefly: bool) -> str:
    kind, mark = _MARKS[found.rank]
    link = f'<a href="../notebooks/{found.rule.link}">{escape(claim)}</a>'
    rule = f"<details><summary>Our rule</summary>{escape(found.rule.wording)}</details>"
    verdict, evidence = map(escape, _verdict(found, briefly))
    return (
        f'<li><span class="ris-mark ris-{kind}" aria-hidden="true">{mark}</span> <span>'
        f"{link if with_link else escape(claim)} "
        f"<b>{verdict}.</b> {evidence}{rule * with_rule}</span></li>"
    )


def _show(
    claims: dict[str, str], with_rules: bool = False, with_links: bool = True, briefly: bool = False
) -> None:
    items, lines = [], []
    for name, claim in claims.items():
        items.append(_item(judge(name), claim, with_rules, with_links, briefly))
        lines.append(f"{claim} {_verdict(judge(name), briefly)[0]}.")
    page = f'<ul class="ris-main">{"".join(items)}</ul>'
    note = "These verdicts, and the text around them, are for the default parameters only."
    display(marked({"text/html": page, "text/plain": "\n".join(lines)}, note), raw=True)


def show_verdict(*names: str, briefly: bool = False) -> None:
    """Display some verdicts in a chapter. `briefly` leaves our own changes to the verdict page."""
    _show({name: RULES[name].claim for name in names}, with_links=False, briefly=briefly)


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
