"""The verdicts on a page. Their links work from the folders `book` and `notebooks`."""

import re
from html import escape

from IPython.display import display

from ..figures.marks import marked
from .judging import RULES, Judgement, judge
from .rules import Rule

_MARKS = (("yes", "✓"), ("partly", "!"), ("no", "✕"))


def _verdict(found: Judgement, briefly: bool) -> tuple[str, str]:
    """Return the verdict and its evidence. `briefly` leaves out what stands beside the claim."""
    if found.outcome.beside and not briefly:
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
    """Display some verdicts in a chapter. `briefly` leaves our own measures to the verdict page."""
    _show({name: RULES[name].claim for name in names}, with_links=False, briefly=briefly)


def section_of(claim: Rule) -> str:
    """Return the first numbered section of the paper that makes a claim, or "other"."""
    return next(iter(re.findall(r"\b[IV]+\b", claim.source)), "other")


def show_section(section: str | None = None) -> None:
    """Display the claims of one section of the paper, or all."""
    chosen = {name: x.claim for name, x in RULES.items() if section in (None, section_of(x))}
    _show(chosen, with_rules=True)
