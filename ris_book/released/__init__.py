"""Only for programs and notebooks from an earlier release. Today's book needs none of this."""

import sys

from ris_lib.released import OldPaths, put_back

from ..figures.paper import headline
from ..studies.catalogue import RETIRED
from ..verdicts import claims_results, readings, tables
from . import figures, studies, verdicts

# Where the modules have gone; ris_lib/released.py explains the form.
HOMES = {
    "batches": "batch parameters typed stored:rerun",
    "explorers": "widgets",
    "figures": "diagrams display plots",
    "studies": "stored variants",
    "verdicts": "claims_method claims_results evidence rules",
    "released": "verdicts.gaps:verdicts",
}

# The modules that still exist, and the names that they have lost.
_LOST = {
    "": "HOMES gaps_to_tdma joined panels size_panels",
    ".figures.plots": "headline panels size_panels",
    ".studies": "EVERY PAPER",
    ".studies.catalogue": "EVERY PAPER",
    ".studies.stored": "joined",
    ".verdicts": "claims show_verdicts",
    ".verdicts.claims_method": "cost_claims method_claims optimizer_claims",
    ".verdicts.claims_results": "accuracy_claims data_claims",
    ".verdicts.evidence": "decibels linear",
    ".verdicts.judging": "Verdict best_column claims score show_verdicts",
    ".verdicts.readings": "COLUMNS EQUATIONS FIRST_TAPS OPEN_CHOICES SCHEMES TDMA_UNIT_DB "
    "WholeReading",
    ".verdicts.rules": "Claim DEFAULT Finding LARGE Reading SMALL STATS VERDICTS above at_snr "
    "below fall_from gap_to_tdma rate_loss within",
    ".verdicts.tables": "MAIN_CLAIMS main_verdicts show_main show_scores show_unexplained",
}


def install() -> OldPaths:
    """Do all of this for `ris_book`, once its own modules are imported."""
    RETIRED.update(studies.STUDIES_OF_OLD)
    names = {"HOMES": HOMES, "headline": headline}
    for module in (claims_results, readings, figures, studies, verdicts):
        names |= vars(module)
    names |= {"Reading": verdicts.Finding, "show_verdicts": tables.show_section}
    names |= dict.fromkeys(("show_scores", "show_unexplained"), tables.show_matrix)
    for path, lost in _LOST.items():
        put_back(f"ris_book{path}", **{name: names[name] for name in lost.split()})
    sys.modules["ris_book"].__all__ += _LOST[""].split()[1:]
    paths = OldPaths("ris_book", HOMES)
    paths.import_nested()
    return paths
