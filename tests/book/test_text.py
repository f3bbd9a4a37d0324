"""The chapters' text: its numbers, symbols and words, and what each chapter must offer."""

import html
import json
import re

import nbformat
import pytest
from helpers import ROOT

from ris_book.display import agrees
from ris_book.plotted import KEY
from ris_lib.schemes import SCHEMES

NOTEBOOKS = {path.stem: nbformat.read(path, 4) for path in sorted(ROOT.glob("notebooks/*.ipynb"))}
CHAPTERS = [name for name in NOTEBOOKS if name[0].isdigit()]
each_chapter = pytest.mark.parametrize("name", CHAPTERS)
RESULT = re.compile(r"\d\s?(dB\b|%|times\b|bit/s)|\d{3} samples")
SETTING = re.compile(r"(SNR of|N0 of|κ =) −?\d+ dB|95%|\$[^$]*\$")


def figures(name):
    outputs = [o for cell in NOTEBOOKS[name].cells for o in cell.get("outputs", ())]
    return [o for o in outputs if "panels" in o.get("metadata", {}).get(KEY, {})]


def captions(name):
    pages = "".join(figure.data["text/html"] for figure in figures(name))
    return [html.unescape(x) for x in re.findall("<figcaption>(.*?)</figcaption>", pages)]


def prose(name):
    cells = [cell.source for cell in NOTEBOOKS[name].cells if cell.cell_type == "markdown"]
    return " ".join(" ".join(cells + captions(name)).replace("$$", "$").split())


@pytest.mark.parametrize("name", [*CHAPTERS, "appendix"])
def test_every_result_in_the_text_is_what_the_run_gave(name):
    (cell,) = [cell for cell in NOTEBOOKS[name].cells if "book.quoted(" in cell.source]
    lines, text = cell.outputs[-1].data["text/plain"].splitlines(), prose(name)
    assert lines and [line for line in lines if not line.startswith("✓ ")] == []
    assert [line for line in lines if line[2:] not in text] == []
    for line in sorted(lines, key=len, reverse=True):
        text = text.replace(line[2:], "…")
    text = SETTING.sub("…", text)
    assert [text[x.start() - 30 : x.end()] for x in RESULT.finditer(text)] == []


@pytest.mark.parametrize(
    "phrase, right, wrong",
    [
        ("−7.5 dB", -7.54, -7.56),
        ("about 12%", 11.1, 10.9),
        ("under 2 dB", [0, 1.9], [0, 2.1]),
        ("within 1 dB", -0.9, -50),
        ("more than 97%", 97.1, 96.9),
        ("3 dB on 520 samples", [3.2, 520], [3.2, 521]),
    ],
)
def test_a_phrase_can_be_wrong(phrase, right, wrong):
    assert agrees(phrase, right) and not agrees(phrase, wrong)


@pytest.mark.parametrize("phrase, values", [("3 dB", []), ("a little", 1), ("1 or 2", [1])])
def test_a_phrase_that_cannot_be_wrong_is_refused(phrase, values):
    with pytest.raises(ValueError, match="number"):
        agrees(phrase, values)


@each_chapter
def test_figures_are_numbered_small_and_in_words(name):
    own = [x for x in captions(name) if not re.match(r"Fig\. \d+ of the paper", x)]
    assert [x.split()[:2] for x in own] == [
        ["Plot", f"{int(name[:2])}.{i + 1}."] for i in range(len(own))
    ]
    for figure in figures(name):
        panels = figure.metadata[KEY]["panels"]
        labels = [p["words"] for p in panels] + [s["name"] for p in panels for s in p["series"]]
        assert len(panels) <= 4
        assert not [x for x in labels if "_" in x or x.split(" (")[0] in SCHEMES]


@each_chapter
def test_the_plumbing_is_folded_and_there_is_a_homework(name):
    cells = NOTEBOOKS[name].cells
    assert all("hide-cell" in cell.metadata.tags for cell in cells[1:3])
    (place,) = [i for i, cell in enumerate(cells) if "Homework: " in cell.source]
    assert "<summary>Solution" in cells[place].source and "solution" in json.dumps(
        cells[place + 1].metadata
    )


@each_chapter
def test_symbols_are_listed(name):
    greek = "alpha beta gamma delta epsilon zeta eta theta vartheta kappa lambda mu nu xi rho"
    greek += " sigma tau phi chi psi omega"
    notation = (ROOT / "book/notation.md").read_text("utf-8")
    used = set(re.findall(r"\\(?:mathcal \w|[A-Za-z]+)", prose(name)))
    symbols = {x for x in used if x[1:].lower() in greek.split() or "mathcal" in x}
    assert {x for x in symbols if x not in notation} == set()


def test_the_circular_model_stays_in_the_appendix():
    pages = [ROOT / "README.md", *ROOT.glob("book/*.md"), *ROOT.glob("notebooks/*.py")]
    naming = {
        path.stem
        for path in pages
        if re.search(r"[`\"]circular[`\",]|ircular model", path.read_text("utf-8"))
    }
    assert naming <= {"appendix", "04_proposed", "api", "crosscheck", "large_runs", "notation"}
