"""What other machines need: older Pythons, Windows, other locales, and an installed package."""

import ast
import re
import shutil
import zipfile
from importlib import metadata

import pytest
from helpers import ROOT, python
from packaging.specifiers import SpecifierSet

import ris_book as book
from ris_book.studies import STUDIES

FOLDERS = ("ris_lib", "ris_book", "tests", "notebooks", "benchmarks", "crosscheck")


def test_the_pins_admit_every_python_that_the_readme_names():
    first, last = re.search(
        r"Python 3\.(\d+) to 3\.(\d+)", (ROOT / "README.md").read_text("utf-8")
    ).groups()
    pythons = [
        f"3.{minor}.{patch}" for minor in range(int(first), int(last) + 1) for patch in (0, 2)
    ]
    pins = re.findall(r"^([\w.-]+)==(\S+)", (ROOT / "requirements.txt").read_text("utf-8"), re.M)
    assert len(pins) > 100
    for name, version in pins:
        assert metadata.version(name) == version, "install requirements.txt"
        admitted = SpecifierSet(metadata.metadata(name).get("Requires-Python", ""))
        assert list(admitted.filter(pythons)) == pythons, name


@pytest.mark.slow
def test_the_tests_collect_without_posix_names():
    # The libraries are imported first, since on Windows they take other branches.
    script = (
        "import os, signal, sys, pytest, distributed, filelock, loky, papermill, nbval.plugin\n"
        "import playwright.sync_api, ris_book\n"
        "for name in 'SIGKILL SIGHUP SIGALRM fork killpg geteuid sched_getaffinity'.split():\n"
        "    vars(signal).pop(name, None), vars(os).pop(name, None)\n"
        "sys.modules.update(fcntl=None, resource=None, pwd=None, termios=None)\n"
        "sys.exit(pytest.main(['-q', '-rs', '-k', 'second_writer', '-p', 'no:cacheprovider']))"
    )
    code, said = python("-c", script)
    assert code == 0 and "2 skipped" in said and "needs POSIX signals" in said, said


def test_no_text_is_read_or_written_in_the_locales_encoding():
    found = []
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for call in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(call, ast.Call):
                name, source = ast.unparse(call.func).split(".")[-1], ast.unparse(call)
                options = [keyword.arg for keyword in call.keywords]
                as_text = name in ("read_text", "write_text") or "text" in options
                as_text |= name == "open" and not re.search(r"'[rwa]\+?b'|archive|tarfile", source)
                if as_text and not re.search("utf-8|ascii|encoding", source):
                    found.append(f"{path.name}: {source}")
    assert found == []


@pytest.mark.slow
def test_printing_in_a_windows_code_page():
    script = (
        "import ris_book as book\n"
        "book.check('\\u03a6 and \\u03a6', 1, 1)\n"
        "book.read_parameters({'snr_db': '\\u22125'}, 'snr_db')"
    )
    code, said = python("-c", script, PYTHONIOENCODING="cp1252")
    assert code == 0 and "equal within" in said and "snr_db = -5.0" in said, said


@pytest.mark.slow
def test_an_installed_package_brings_the_stored_results(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("ris_lib", "ris_book", "book/results"):
        shutil.copytree(ROOT / folder, source / folder)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    code, said = python("-m", "pip", "wheel", *offline, source, cwd=tmp_path)
    assert code == 0, said
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    shutil.rmtree(source)
    script = (
        "import pathlib, ris_book as book\n"
        "assert pathlib.Path.cwd() in book.studies.RESULTS.resolve().parents\n"
        "print(len(list(book.studies.RESULTS.glob('*.nc'))), 'studies')\n"
        "print(book.results('fig07_08_snr', book.read_parameters({'trials': 8}, 'trials')))"
    )
    _, said = python("-c", script, cwd=site)
    assert f"{len(STUDIES)} studies" in said and "5000 trials a point, stored" in said, said


def test_missing_results_are_never_replaced_by_a_few_trials(tmp_path, monkeypatch):
    monkeypatch.setattr("ris_book.studies.RESULTS", tmp_path)
    with pytest.raises(FileNotFoundError, match="make results ONLY=fig12_kappa"):
        book.results("fig12_kappa", book.read_parameters({"trials": 8}, "trials"))


def test_the_pages_workflow_has_left_node_20():
    first_on_node_24 = {
        "checkout": 5,
        "setup-python": 6,
        "upload-pages-artifact": 5,
        "deploy-pages": 5,
    }
    workflow = (ROOT / ".github/workflows/pages.yml").read_text("utf-8")
    used = dict(re.findall(r"uses: actions/([\w-]+)@v(\d+)", workflow))
    assert used.keys() == first_on_node_24.keys()
    assert all(int(used[name]) >= major for name, major in first_on_node_24.items())
