"""One verdict for each claim: it holds, holds with a named change, or holds under nothing tried."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from . import claims_method, claims_results
from .evidence import NotStudied
from .readings import MAIN, changed_readings
from .rules import Outcome, Rule

RULES = {
    name: found
    for module in (claims_method, claims_results)
    for name, found in vars(module).items()
    if isinstance(found, Rule)
}


class Judgement(NamedTuple):
    """A rule's outcome under the main reading, and the first change, if any, that mends it."""

    rule: Rule
    outcome: Outcome
    change: str = ""
    changed: Outcome | None = None

    @property
    def rank(self) -> int:
        """0 if the claim holds, 1 if it does with a change, and otherwise 2."""
        return 0 if self.outcome.holds else 1 if self.change else 2

    @property
    def words(self) -> str:
        """The verdict."""
        changed = f"Not as it stands, but holds with {self.change}"
        return ("Holds", changed, "Fails under all that we tried")[self.rank]

    @property
    def sentence(self) -> str:
        """The quantity and its value, before and after any change."""
        if self.changed is None or not self.changed.brief:
            return self.outcome.sentence
        return f"{self.outcome.sentence[:-1]}; with that change, {self.changed.brief}."


def _changes(rule: Rule) -> Iterator[tuple[str, Outcome]]:
    for name, test in rule.changes.items():
        yield name, test(MAIN)
    for name, reading in changed_readings().items():
        with suppress(NotStudied):
            yield name, rule.test(reading)


@cache
def judge(name: str) -> Judgement:
    """Judge one of the `RULES`."""
    rule = RULES[name]
    if (outcome := rule.test(MAIN)).holds:
        return Judgement(rule, outcome)
    return Judgement(rule, outcome, *next((x for x in _changes(rule) if x[1].holds), ()))
