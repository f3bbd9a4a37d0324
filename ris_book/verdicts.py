"""The landing page's table of verdicts."""

import html

from IPython.display import display

from .claims_method import cost_claims, method_claims, optimizer_claims
from .claims_results import accuracy_claims, data_claims
from .rules import (
    VERDICTS,
    Claim,
)


def claims() -> list[Claim]:
    """Evaluate every claim."""
    return [
        *method_claims(),
        *cost_claims(),
        *optimizer_claims(),
        *accuracy_claims(),
        *data_claims(),
    ]


def show_verdicts() -> None:
    """Display the verdict table, with links that work from the landing page."""
    rows, every = [], claims()
    for claim in every:
        figures = "<br>".join(
            html.escape(f"{'✓' if r.holds else '✗'} {r.name}{': ' if r.name else ''}{r.figure}")
            for r in claim.readings
        )
        rows.append(
            f'<tr><td><a href="../notebooks/{claim.link}">{html.escape(claim.text)}</a> '
            f"<small>({claim.source})</small></td>"
            f"<td><em>{html.escape(claim.rule)}</em><br>{figures}</td><td><b>{claim.verdict}</b></td></tr>"
        )
    verdicts = [claim.verdict for claim in every]
    tally = (
        f"Of {len(every)} claims: " + "; ".join(f"{verdicts.count(v)} {v}" for v in VERDICTS) + "."
    )
    titles = ("Claim (section of the paper)", "Rule, and our figure [95% interval]", "Verdict")
    head = "".join(f"<th>{title}</th>" for title in titles)
    page = (
        f'<p>{tally}</p><div class="ris-table ris-verdicts"><table>'
        f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table></div>"
    )
    display({"text/html": page, "text/plain": tally}, raw=True)
