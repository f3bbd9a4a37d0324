"""The files under each of the paper's figures."""

import ast
import base64
import csv
import io
import re

import nbformat
import numpy as np
import pytest
from helpers import ROOT, db

import ris_book as book
from ris_book.exports import figure_files
from ris_book.make import results
from ris_book.parameters import Parameters
from ris_book.studies import load
from ris_lib import paper_operations, simulate


@pytest.fixture(scope="module")
def offered():
    """What the committed notebooks offer, by file name."""
    pages = (
        output.get("data", {}).get("text/html", "")
        for path in (ROOT / "notebooks").glob("*.ipynb")
        for cell in nbformat.read(path, 4).cells
        for output in cell.get("outputs", ())
    )
    links = re.findall(r'<a download="(.*?)" href="data:.*?;base64,(.*?)"', "".join(pages))
    return {name: base64.b64decode(content) for name, content in links}


def rows(content, **wanted):
    table = csv.DictReader(io.StringIO(content.decode("ascii")))
    return [row for row in table if wanted.items() <= row.items()]


def column(table, name):
    return np.array([float(row[name]) for row in table])


@pytest.mark.parametrize("number", [2, 5, 7, 8, 9, 10, 11, 12])
def test_each_figure_offers_its_curves_and_a_vector_pdf(offered, number):
    pdf, table = offered[f"fig{number:02}.pdf"], rows(offered[f"fig{number:02}.csv"])
    assert pdf.startswith(b"%PDF") and b"/Subtype /Image" not in pdf
    assert len(table) >= 9
    for row in table:
        assert row["curve"][0] != "_" and row["x_name"] and row["quantity"] and row["value"]
        assert row["unit"] or row["quantity"] == "Bit error rate"
        if row["kind"] != "formula":
            assert int(row["trials"]) >= 200
            assert float(row["low"] or "-inf") <= float(row["value"]) <= float(row["high"])


def test_the_curves_are_the_stored_results(offered):
    table = rows(offered["fig08.csv"], panel="M = 100, R = 16", curve="TDMA")
    stored = load("fig07_08_snr")["cir_nmse"].sel(scheme="tdma", antennas=100, elements=16)
    np.testing.assert_array_equal(column(table, "x"), stored.snr_db)
    for name, stat in (("value", "mean"), ("low", "low"), ("high", "high")):
        np.testing.assert_allclose(column(table, name), db(stored.sel(stat=stat)), atol=1e-4)
    assert {(row["x_unit"], row["unit"], row["trials"]) for row in table} == {("dB", "dB", "5000")}


def test_fig_7_has_tdma_in_the_papers_unit(offered):
    table = rows(offered["fig07.csv"], panel="M = 20, R = 64", curve="TDMA, in its own spacings")
    stored = load("fig07_08_snr")["cfo_nmse"].sel(scheme="tdma", antennas=20, elements=64)
    np.testing.assert_allclose(
        column(table, "value") - db(stored.sel(stat="mean")), 6.02, atol=0.01
    )
    assert {settings(row)["scheme"] for row in table} == {"tdma, times 4"}
    plain = rows(
        offered["fig07.csv"], panel="M = 20, R = 64", curve="TDMA, at the same CFOs in hertz"
    )
    np.testing.assert_allclose(column(plain, "value"), db(stored.sel(stat="mean")), atol=1e-4)


def settings(row):
    return dict(item.split("=") for item in row["parameters"].split("; "))


def test_the_books_curves_name_their_own_settings(offered):
    assert {settings(row)["antennas"] for row in rows(offered["fig12.csv"])} == {"100"}
    for row in rows(offered["fig08.csv"]):
        assert row["panel"] == "M = {antennas}, R = {elements}".format(**settings(row))
    first = rows(offered["fig05.csv"], curve="TDMA", x="4")[0]
    assert float(first["value"]) == pytest.approx(paper_operations(3, 1000, 4, 32)["tdma"])


def test_a_curve_can_be_run_again_from_its_label():
    typed = {"antennas": 20, "users": 2, "taps": 8, "elements": 16, "snr_db": "0,30"}
    p = book.read_parameters(typed | {"trials": 4, "seed": 5}, [*typed, "trials", "seed"], "snr_db")
    fig = book.paper_figures.fig12(book.results("fig12_kappa", p).data)
    row = rows(figure_files(fig, "fig", p)["fig.csv"], x="4")[0]
    said = settings(row)
    scheme, seed = said.pop("scheme"), int(said.pop("seed"))
    fields = {name: ast.literal_eval(text) for name, text in said.items()} | {"kappa_db": 4}
    again = simulate(fields, scheme, trials=int(row["trials"]), seed=seed)
    assert float(row["value"]) == pytest.approx(db(again["cir_nmse"][0, 0]), abs=1e-4)


def test_make_paper_writes_every_figure_and_publishes_no_short_run(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "CHECKPOINTS", tmp_path / "checkpoints")
    monkeypatch.setattr(results, "RESULTS", tmp_path / "results")
    results.run_paper(2, tmp_path / "paper")
    names = [f"fig{n:02}.{kind}" for n in (2, 5, *range(7, 13)) for kind in ("csv", "pdf")]
    assert sorted(path.name for path in (tmp_path / "paper").iterdir()) == names
    assert {row["trials"] for row in rows((tmp_path / "paper/fig09.csv").read_bytes())} == {"2"}
    assert not (tmp_path / "results").exists()


def figure(label="a"):
    fig, ax = book.figure()
    book.record(*ax.plot([1, 2], [-3.0, 4.0], label=label), "x", "y (dB)")
    return fig


def test_files_from_other_parameters_are_kept(tmp_path):
    def write(**fields):
        book.downloads(figure(), "fig", Parameters(fields, {}, {"output": str(tmp_path)}))

    write(users=2, cfo=(0.1, 0.2))
    write(users=2, cfo=(0.1, 0.2))
    before = (tmp_path / "fig.csv").read_bytes()
    for other in ({"users": 3}, {"cfo": (0.1, 0.2)}, {}):
        with pytest.raises(ValueError, match="from another run"):
            write(**other)
    assert (tmp_path / "fig.csv").read_bytes() == before


def test_a_label_stays_text_and_a_negative_value_a_number():
    first = rows(figure_files(figure("=1+1"), "fig", Parameters())["fig.csv"])[0]
    assert (first["curve"], first["value"]) == ("'=1+1", "-3")
