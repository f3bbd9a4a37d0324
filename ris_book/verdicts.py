"""One verdict for each claim: it holds, fails, or turns on the one change that we name."""

import re
from functools import cache
from html import escape
from typing import NamedTuple

from IPython.display import display

from . import claims
from .display import marked
from .evidence import MAIN, Outcome, Reading, Rule

RULES = {name: found for name, found in vars(claims).items() if isinstance(found, Rule)}


class Judgement(NamedTuple):
    """A rule's outcome under the main reading, and under its change, if it has one."""

    rule: Rule
    outcome: Outcome
    changed: Outcome | None = None

    @property
    def rank(self) -> int:
        """0 if the claim holds, 1 if the change decides, and 2 if it fails."""
        if self.changed and self.changed.holds != self.outcome.holds:
            return 1
        return 0 if self.outcome.holds else 2

    @property
    def words(self) -> str:
        """The verdict."""
        if self.rank == 1 and self.rule.change:
            turn = "Holds, but not" if self.outcome.holds else "Fails, but holds"
            return f"{turn} with {self.rule.change.words}"
        return "Holds" if self.outcome.holds else "Fails"

    @property
    def sentence(self) -> str:
        """The quantity and its value, before and after any change."""
        if not (self.changed and self.rule.change):
            return self.outcome.sentence
        return f"{self.outcome.sentence[:-1]}; with {self.rule.change.words}, {self.changed.brief}."


@cache
def judge(name: str) -> Judgement:
    """Judge one of the `RULES`."""
    rule = RULES[name]
    if rule.change is None:
        return Judgement(rule, rule.test(MAIN))
    how = rule.change.how
    changed = rule.test(Reading(choice=how)) if isinstance(how, str) else how(MAIN)
    return Judgement(rule, rule.test(MAIN), changed)


# The verdicts on a page. Their links work from the folders `book` and `notebooks`.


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
    worded: dict[str, str], with_rules: bool = False, with_links: bool = True, briefly: bool = False
) -> None:
    items, lines = [], []
    for name, claim in worded.items():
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
