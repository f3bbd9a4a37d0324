"""One verdict for each claim: it holds, fails, or turns on the one change that we name."""

from functools import cache
from typing import NamedTuple

from . import claims_method, claims_results
from .readings import MAIN, Reading
from .rules import Outcome, Rule

RULES = {
    name: found
    for module in (claims_method, claims_results)
    for name, found in vars(module).items()
    if isinstance(found, Rule)
}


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
