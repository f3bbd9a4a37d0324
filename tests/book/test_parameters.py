import csv
import errno
import re
import subprocess
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, db, program, python
from pypdf import PdfReader
from scipy.io import loadmat

import ris_book as book
import ris_lib as ris
from ris_book.exports import export, figure_files, tidy
from ris_book.studies import STUDIES


def read(**typed):
    return book.read_parameters(typed, list(typed), sweeps=list(typed))


def value(name, typed):
    p = read(**{name: typed})
    return (p.fields | p.sweep | p.options)[name]


@pytest.mark.parametrize(
    "name, typed, expected",
    [
        ("trials", "1e3", 1000),
        ("trials", 1000.0, 1000),
        ("seed", " 7 ", 7),
        ("snr_db", "-5", -5),
        ("snr_db", "−5", -5),
        ("snr_db", "Inf", np.inf),
        ("snr_db", "[0, 10]", [0, 10]),
        ("snr_db", "0,10", [0, 10]),
        ("snr_db", "[0 10]", [0, 10]),
        ("snr_db", "[0;10]", [0, 10]),
        ("snr_db", "(0, 10,)", [0, 10]),
        ("snr_db", [0, "1e1"], [0, 10]),
        ("snr_db", "0:5:20", [0, 5, 10, 15, 20]),
        ("snr_db", "[20 : -10 : 0]", [20, 10, 0]),
        ("snr_db", "0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("snr_db", ["0:5:10", 30], [0, 5, 10, 30]),
        ("users", "1:3", [1, 2, 3]),
        ("cfo_variance", "1e-3", 0.001),
        ("prefix", "None", None),
        ("phase_bits", "1, none", [1, None]),
        ("known_cfo", "true", True),
        ("known_cfo", 0, False),
        ("residual_cfo", "false, TRUE", [False, True]),
        ("schemes", "TDMA", ["tdma"]),
        ("schemes", "['circular', \"tdma\"]", ["circular", "tdma"]),
        ("profile", "tdl-a", "TDL-A"),
        ("cfo", "0.1,-0.2,0.3", (0.1, -0.2, 0.3)),
        ("cfo", "[0.1 0 0; 0 0 0]", [(0.1, 0, 0), (0, 0, 0)]),
        ("cfo", "[[0.1,0,0],[0,0,0]]", [(0.1, 0, 0), (0, 0, 0)]),
        ("output", "runs/a, b", "runs/a, b"),
        ("scheduler", "tcp://127.0.0.1:8786", "tcp://127.0.0.1:8786"),
    ],
)
def test_values_as_people_type_them(name, typed, expected, capsys):
    assert value(name, typed) == expected
    assert capsys.readouterr().out.splitlines()[-1].startswith(f"{name} = ")


@pytest.mark.parametrize(
    "name, typed",
    [
        ("antennas", 2.5),
        ("antennas", "4, 2.5"),
        ("antennas", "2**3"),
        ("antennas", "1e9"),
        ("antennas", ""),
        ("snr_db", "nan"),
        ("snr_db", "0:0:5"),
        ("snr_db", "10:0"),
        ("snr_db", "0:1e-9:1"),
        ("snr_db", "[0, 10"),
        ("snr_db", "10 dB"),
        ("snr_db", 36330),
        ("snr_db", "1, 1"),
        ("cfo_variance", "0,001"),
        ("trials", "1,000"),
        ("trials", "1e999"),
        ("trials", True),
        ("known_cfo", "maybe"),
        ("output", 1.5),
        ("output", 7),
    ],
)
def test_senseless_values(name, typed):
    with pytest.raises(ValueError, match=name):
        value(name, typed)


def test_nothing_is_evaluated(tmp_path):
    with pytest.raises(ValueError, match="snr_db"):
        value("snr_db", f"open('{tmp_path}/ran','w').close()")
    assert not list(tmp_path.iterdir())


def test_a_chapter_takes_one_value():
    with pytest.raises(ValueError, match="one value in this notebook"):
        book.read_parameters({"antennas": "4, 8"}, "antennas")


def test_changed_parameters_are_computed_afresh(capsys):
    assert not book.results("fig02_variance", read(snr_db=10, trials=2, seed=0)).fresh
    run = book.results("fig02_variance", read(taps=4, elements=3, trials=2, seed=0))
    assert run.fresh and "afresh" in capsys.readouterr().out
    assert np.unique(run.data["samples"]).tolist() == [(3 * 4 + 6) * (3 + 1)]


def test_a_study_keeps_the_points_that_the_parameters_allow():
    p = read(users=18, antennas=1, taps=2, trials=1, seed=0)
    assert book.results("fig10_schemes", p).data["elements"].values.tolist() == [32, 64]


def batch(folder, **typed):
    sizes = {"users": 2, "antennas": 2, "elements": 3, "taps": 4, "snr_db": "0,10"}
    defaults = {"schemes": "tdma,rotated", "trials": 4, "channels": None, "output": str(folder)}
    return book.run_batch(read(**sizes | defaults | typed))


def test_the_files_agree_and_are_never_overwritten(tmp_path):
    result = batch(tmp_path)
    expected = result["cir_nmse"].sel(scheme="rotated", snr_db=10, stat="median").item()
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines()))
    (row,) = [
        r
        for r in rows
        if (r["scheme"], r["snr_db"], r["metric"]) == ("rotated", "10.0", "cir_nmse")
    ]
    matlab = loadmat(tmp_path / "results.mat", simplify_cells=True)
    assert len(rows) == 12 and float(row["median"]) == matlab["cir_nmse"][1, 1, 3] == expected
    assert list(matlab["scheme"]) == ["tdma", "rotated"] and list(matlab["dims"]) == [
        "scheme",
        "snr_db",
    ]
    assert (tmp_path / "cir_nmse.pdf").read_bytes().startswith(b"%PDF")

    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="antennas is 2 there and 3 here"):
        batch(tmp_path, antennas=3)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert batch(tmp_path, trials=2).trials == xr.load_dataset(tmp_path / "results.nc").trials == 4
    (tmp_path / "results.nc").unlink()
    with pytest.raises(ValueError, match="from another run"):
        batch(tmp_path)


def test_every_panel_of_a_long_sweep_is_on_some_page(tmp_path, monkeypatch):
    monkeypatch.setattr("ris_book.plots.ROWS_A_PAGE", 3)
    sweep = {"antennas": [1, 2], "elements": [2, 3], "snr_db": [0, 10, 20]}
    export(ris.simulate(ris.Scenario(2, taps=4), "tdma", sweep, 2), tmp_path)
    pages = [page.extract_text() for page in PdfReader(tmp_path / "cir_nmse.pdf").pages]
    assert [page.count("median") for page in pages] == [3, 1]
    assert "M = 2, RIS elements R = 3" in pages[1] and (tmp_path / "cir_nmse.2.svg").exists()


def test_a_folder_never_mixes_two_runs(tmp_path):
    def run(trials=2, **options):
        return ris.simulate(ris.Scenario(2, 2, 3, 4), "tdma", trials=trials, **options)

    export(run(metrics="rate"), tmp_path / "a")
    export(run(3, metrics="rate"), tmp_path / "a")  # more trials of the same run
    run(store=tmp_path / "b/results.nc", seed=1)
    (tmp_path / "c").mkdir()
    (tmp_path / "c/results.csv").write_text("from an earlier version", "utf-8")
    (tmp_path / "parameters.json").write_text('{"antennas": 4}', "utf-8")
    before = {path: path.read_bytes() for path in tmp_path.glob("**/*.*")}
    for folder, cause in (("a", "rate.pdf"), ("b", "results.nc"), ("c", "csv"), (".", "not ours")):
        with pytest.raises(ValueError, match=cause):
            export(run(), tmp_path / folder)
    assert before == {path: path.read_bytes() for path in tmp_path.glob("**/*.*")}


def test_a_file_that_a_viewer_holds_is_named_and_the_others_are_written(tmp_path, monkeypatch):
    replace = Path.replace

    def held(source, target):
        if target.name == "results.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    with pytest.warns(RuntimeWarning, match="results.csv .another program may have it open"):
        batch(tmp_path)
    assert (tmp_path / "results.mat").exists() and (tmp_path / "cir_nmse.svg").exists()


@pytest.mark.parametrize("schemes", ["circular,tdma,anchored", "circular,tdma"])
def test_the_matlab_lines_draw_one_line_for_each_scheme(tmp_path, schemes):
    octave = program("Octave is missing: apt install octave gnuplot-nox", "octave-cli")
    result = batch(tmp_path / "runs/a", schemes=schemes, snr_db="0,10,20")
    lines = re.search(r"```matlab\n(.*?)```", (ROOT / "book/batch.md").read_text("utf-8"), re.S)[1]
    report = """
        for line = flipud(findobj(gca, "type", "line"))'
          printf("%s %s\\n", get(line, "displayname"), num2str(get(line, "ydata"), 9));
        end"""
    (tmp_path / "lines.m").write_text(f'figure("visible", "off");\n{lines}{report}', "utf-8")
    done = subprocess.run([octave, "lines.m"], cwd=tmp_path, capture_output=True, check=True)
    drawn = [line.split() for line in done.stdout.decode().splitlines()]
    assert [line[0] for line in drawn] == schemes.split(",")
    expected = db(result["cir_nmse"].sel(stat="median"))
    np.testing.assert_allclose(np.array(drawn)[:, 1:].astype(float), expected, atol=1e-5)


def test_a_file_decides_the_sizes(tmp_path):
    with pytest.raises(ValueError, match="users is 3 in the channels file"):
        batch(tmp_path, channels=str(book.CANYON))


def test_a_schemes_name_stays_text(tmp_path, monkeypatch):
    name = "=1+1 <b>$x_$"
    result = ris.simulate(
        ris.Scenario(2, 2, 3, 4), ris.Scheme(name, ris.get_scheme("tdma").frame), trials=2
    )
    export(result, tmp_path)
    assert (tmp_path / "results.csv").read_text("utf-8").splitlines()[1].startswith(f"'{name},")
    shown = []
    monkeypatch.setattr(
        "ris_book.display.display", lambda bundle, **_: shown.append(bundle["text/html"])
    )
    book.show_batch(result)
    assert "&lt;b&gt;" in shown[-1] and "<b>" not in shown[-1]


@pytest.mark.parametrize(
    "sweep",
    [
        {"snr_db": [10, np.inf]},
        {"profile": ["paper"], "prefix": [None, 9]},
        {"cfo": [[0.1, 0.2]]},
        {"residual_cfo": [False, True]},
    ],
)
def test_any_sweep_can_be_plotted(sweep):
    result = ris.simulate(
        ris.Scenario(2, 2, 3, 4), "tdma", sweep, trials=2, metrics=["ber", "cfo_crb"]
    )
    for metric in ("cfo_mse", "ber"):
        (fig,) = book.overview(result, metric)
        fig.draw_without_rendering()
        assert fig.axes[0].lines


@pytest.mark.parametrize(
    "options, outcome",
    [
        (["-r", "output", "007", "-y", "antennas: 4:16"], "['007', 256]"),
        (["-p", "output", "007"], "output must be text, got 7. With papermill, pass it by -r"),
    ],
)
def test_what_papermill_delivers_is_taken_or_refused(tmp_path, options, outcome):
    reading = "import ris_book; p = ris_book.read_parameters(globals(), 'output antennas')"
    sources = (
        "output = None; antennas = 1",
        reading,
        "print([p.options['output'], p.fields['antennas']])",
    )
    notebook = nbformat.read(ROOT / "notebooks/experiment.ipynb", 4)
    notebook.cells = [nbformat.v4.new_code_cell(source) for source in sources]
    notebook.cells[0].metadata.tags = ["parameters"]
    nbformat.write(notebook, tmp_path / "in.ipynb")
    _, said = python(
        "-m", "papermill", "in.ipynb", "out.ipynb", "--log-output", *options, cwd=tmp_path
    )
    assert outcome in said


def injected(cell, **values):
    """A notebook's globals after papermill has injected `values` below its parameters `cell`."""
    lines = "".join(f"{name} = {x!r}\n" for name, x in values.items())
    return cell | values | {"In": [f"# Parameters\n{lines}"]}


def test_a_typed_value_is_used_or_refused_although_it_is_a_default(tmp_path):
    cell = {"speed_mps": "1, 5", "antennas": 20, "trials": 2, "seed": 1}
    given = injected(cell, speed_mps=0)
    p = book.read_parameters(given, cell, "speed_mps", {"speed_mps": "1, 5", "trials": 2})
    run = book.results("short_frames_only", p)
    assert run.fresh and np.ravel(book.setting(run, "speed_mps")).tolist() == [0]

    np.savez(tmp_path / "g.npz", g=np.random.default_rng(0).normal(size=(2, 2, 4, 4, 2)) @ [1, 1j])
    cell = {
        "users": 3,
        "antennas": 20,
        "schemes": "tdma",
        "trials": 2,
        "channels": None,
        "output": None,
    }
    p = book.read_parameters(injected(cell, users=3, channels=str(tmp_path / "g.npz")), cell)
    with pytest.raises(ValueError, match="users is 2 in the channels file"):
        book.run_batch(p)


def test_own_schemes_are_shown_as_typed_and_told_apart():
    names = ["_mine", "mmse", "new", "Müller", "rays", "paper", "$5"]
    schemes = [ris.Scheme(name, ris.get_scheme("tdma").frame) for name in names]
    (fig,) = book.overview(
        ris.simulate(ris.Scenario(2, 2, 3, 4), schemes, {"snr_db": [0, 9]}, 2), "cir_nmse"
    )
    (legend,) = fig.legends
    assert len({(line.get_color(), line.get_marker()) for line in legend.get_lines()}) == 7
    table = figure_files(fig, "fig", read())["fig.csv"].decode("utf-8-sig")
    assert {row["curve"] for row in csv.DictReader(table.splitlines())} == set(names)


def test_a_link_budget_takes_the_place_of_the_cells_own_snr_and_reaches_the_table():
    cell = {"snr_db": 10, "transmit_dbm": 23, "elements": 4, "taps": 4}
    p = read(**cell)
    header, first, *_ = tidy(ris.simulate(p.fields, "tdma", trials=1))
    assert dict(zip(header, first, strict=True))["user1_snr_db"] == pytest.approx(-40.03, abs=0.01)
    with pytest.raises(ValueError, match="transmit_dbm or snr_db"):
        book.read_parameters(cell | {"In": ["# Parameters\nsnr_db = 10"]}, list(cell))


def test_a_list_that_a_study_does_not_sweep_is_named(capsys):
    cell = {"kappa_db": 4, "trials": 2, "seed": 1}
    p = book.read_parameters(injected(cell, kappa_db="0, 9"), cell, "kappa_db")
    assert not book.results("grouped", p).fresh
    assert "does not sweep kappa_db, and keeps kappa_db = 4" in capsys.readouterr().out


def test_a_small_array_still_shows_its_ber_falling_unless_the_reader_sets_the_axis():
    small = {"antennas": 2, "elements": 8, "taps": 8, "trials": 2, "seed": 1}
    ber = book.results("fig11_ber", read(**small)).data["ber_perfect"]
    assert ber.sel(stat="mean").min() < 1e-2
    given = injected(small | {"ebn0_db": -35}, ebn0_db="-46, -42")
    p = book.read_parameters(given, [*small, "ebn0_db"], "ebn0_db")
    typed = book.results("fig11_ber", p).data
    assert typed.ebn0_db.values.tolist() == [-46, -42]


def test_a_stored_table_says_that_the_parameters_did_not_reach_it(monkeypatch):
    shown = []
    monkeypatch.setattr("ris_book.display.display", lambda x, **_: shown.append(x))
    monkeypatch.setattr("ris_book.display.CHANGED", {"antennas": 4})
    for is_stored in (True, False):
        book.table(["x"], [[1]], is_stored=is_stored)
    assert ["antennas = 4 did not change" in x["text/plain"] for x in shown] == [True, False]


@pytest.mark.parametrize("ebn0_db", [-31, "-20, 0"])
def test_eb_n0_leaves_a_study_without_bit_errors_alone(ebn0_db, capsys):
    cell = {"ebn0_db": -35, "trials": 2, "seed": 1}
    p = book.read_parameters(injected(cell, ebn0_db=ebn0_db), cell, "ebn0_db")
    assert not book.results("fig12_kappa", p).fresh and "study" not in capsys.readouterr().out


def test_the_readers_snr_joins_a_plots_own():
    assert [read(snr_db=x).snrs(0, 10) for x in (-5, 10, "inf")] == [[-5, 0, 10], [0, 10], [0, 10]]


def test_a_range_in_pythons_order_gets_a_hint():
    with pytest.raises(ValueError, match="be the one value 0.*Did you mean 0:5:20"):
        book.read_parameters({"snr_db": "0:20:5"}, "snr_db", "snr_db")
    with pytest.raises(ValueError, match="Did you mean 10:5:30"):
        book.read_parameters({"snr_db": "10:30:5"}, "snr_db", "snr_db")


def test_a_comment_above_the_parameters_hides_no_misspelling():
    cell = "# My run\n\n# Parameters\nantennas = 20\nantenas = 4\n"
    with pytest.raises(ValueError, match="Did you mean 'antennas'"):
        book.read_parameters({"antennas": 20, "In": [cell]}, "antennas")


def test_text_for_an_own_metric_says_how_to_name_one():
    with pytest.raises(ValueError, match=r"without quotes.*metrics = \[gain\]"):
        book.read_parameters({"metrics": "gain"}, "metrics")


def typed_into_chapter_7(**given):
    cell = {"elements": 64, "kappa_db": 4, "antennas": 2, "taps": 4, "trials": 1, "seed": 1}
    p = book.read_parameters(injected(cell, **given), cell, "elements kappa_db")
    return lambda **experiment: book.stored_run(p, experiment)


def test_a_typed_trial_count_and_seed_are_run():
    cell = {"taps": 32, "trials": 8, "seed": 1}
    p = book.read_parameters(injected(cell, trials=1, seed=7), cell)
    study = STUDIES["fig02_variance"]
    figure = book.stored_run(p, {"schemes": study.schemes, "sweep": study.sweep})
    for run in (figure, book.results("grouped", p)):
        assert (run.data.trials, run.data.seed) == (1, 7)


def test_a_list_that_a_figure_does_not_sweep_gives_panels_and_a_size_replaces_its_axis():
    run = typed_into_chapter_7(kappa_db="0, 10")(schemes="tdma", sweep={"snr_db": [0, 10]})
    titles = [ax.get_title() for ax in book.paper_figures.fig08(run.data).axes]
    assert titles == ["κ (dB) = 0.0", "κ (dB) = 10.0"]
    run = typed_into_chapter_7(elements=36)(schemes="tdma", sweep={"elements": [4, 8]})
    assert run.data.elements.values.tolist() == [36]
