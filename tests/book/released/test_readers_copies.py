"""A reader's copy of a released notebook still runs, and so does what used the verdicts."""

import zipfile

import pytest
from helpers import ROOT, python

from ris_book import verdicts
from ris_book.studies import STUDIES
from ris_book.studies.catalogue import RETIRED
from ris_book.studies.stored import load
from ris_book.verdicts.readings import WholeReading

# Today's chapters already draw every kind of figure, and every setting of every explorer.
RUNNER = """
import matplotlib.figure, pathlib, re, ris_book.display as display, ris_book.widgets as widgets
widgets.Explorer.show = lambda self: None
display.encode, display.narrowed = lambda *arguments: b"", lambda fig: None
from ris_book.studies.catalogue import RETIRED
RETIRED["map_with_surface"].sweep["elements"] = [16]  # it is no longer stored, and takes minutes
matplotlib.figure.Figure.savefig = lambda *arguments, **options: None
for script in sorted(pathlib.Path().glob("*.py")):
    source = re.sub(r"(?m)^trials = \\d+", "trials = 1", script.read_text("utf-8"))
    print(script)
    exec(compile(source, script, "exec"), {"__name__": "__main__"})
"""


@pytest.mark.parametrize("release", ["cfac3ab", "e09191f", "ba5ba67", "59887a3"])
def test_the_notebooks_run(release, tmp_path):
    with zipfile.ZipFile(ROOT / f"tests/data/notebooks_{release}.zip") as archive:
        archive.extractall(tmp_path)
        count = len(archive.namelist())
    code, said = python("-c", RUNNER, cwd=tmp_path, PYTHONPATH=ROOT, PYTHONIOENCODING="utf-8")
    assert code == 0 and said.count(".py\n") == count, said[-2000:]


def test_all_released_studies_can_still_be_asked_for():
    kept = "anchored_bounds grouped refresh refresh_many refresh_few refresh_sight refresh_canyon"
    assert len(RETIRED) + len([STUDIES[name] for name in kept.split()]) == 57 + 3 + 2
    assert load("drift").identical(load("anchored_drift"))
    with pytest.warns(UserWarning, match="no longer stored"):
        assert load("exhaustive").trials == 20


def test_the_claims_can_still_be_listed():
    claims = verdicts.claims(WholeReading("rotated", "random", stat="median"))
    assert len(claims) == 34 and {claim.verdict for claim in claims} == {
        "reproduced",
        "not reproduced",
    }
