"""The direction of the imports, and what leads a reader through the folders."""

import ast
import graphlib
import re
import tomllib
from importlib.util import resolve_name

import pytest
from helpers import ROOT

from ris_book.parameters import field_groups
from ris_lib.scenario import FIELDS

# A module may import from its own folder and from those before it.
ORDER = {
    "ris_lib": "paper arrays checks safe_files draws scenario model schemes transmission theory "
    "measured engine __init__",
    "ris_book": "variants choices site studies plotted display curve_table plots paper_figures "
    "drawings explorers evidence claims verdicts parameters designs exports runs make __init__",
}
MODULES = sorted(path.relative_to(ROOT) for name in ORDER for path in (ROOT / name).rglob("*.py"))


def imports(path):
    """Yield the dotted name of everything that a module imports, split into its parts."""
    source = (ROOT / path).read_text("utf-8")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(path.parts[:-1]))
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", MODULES, ids=str)
def test_imports_run_one_way(path):
    package, place = path.with_suffix("").parts[:2]
    order = ORDER[package].split()
    for first, *rest in imports(path):
        if first == package and rest:
            assert order.index(rest[0]) <= order.index(place), rest
        if package == "ris_lib":
            assert first != "ris_book"
            assert first not in ("xarray", "distributed", "loky") or place == "engine"


def test_no_modules_import_each_other():
    names = {".".join(path.with_suffix("").parts): path for path in MODULES}
    graph = {
        name: {".".join(parts[:n]) for parts in imports(path) for n in (-1, None)}
        & (set(names) - {name})
        for name, path in names.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_the_list_of_schemes_imports_a_scheme_from_beyond_the_paper():
    later = {"anchored", "grouped", "low_rank", "angular"}
    for path in MODULES:
        if path.parts[0] == "ris_lib" and path.stem not in {*later, "__init__"}:
            assert not [parts for parts in imports(path) if later & set(parts)], path


def test_a_built_in_metric_uses_only_what_a_users_could():
    page = (ROOT / "book/api.md").read_text("utf-8")
    documented = set(re.search(r"Realization\n +:members: (.*)", page)[1].split(", "))
    source = (ROOT / "ris_lib/engine/metrics.py").read_text("utf-8")
    attributes = {x.attr for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Attribute)}
    assert [name for name in attributes if name.startswith("_")] == []
    assert set(re.findall(r"\bone\.(\w+)", source)) - documented == set()


def test_the_contributing_page_names_every_file():
    tree = (ROOT / "book/contributing.md").read_text("utf-8").split("```")[1]
    assert {path.stem for path in MODULES} - set(re.findall(r"\w+", tree)) == {"__init__"}


def test_every_folder_is_installed_and_has_its_tests():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    for folder in {path.parent for path in MODULES}:
        assert ".".join(folder.parts) in project["tool"]["setuptools"]["packages"]
        mirror = ROOT / "tests" / ("book" if folder.parts[0] == "ris_book" else "")
        below = folder.parts[1:] if folder.parts[0] == "ris_lib" else ()
        assert list(mirror.joinpath(*below).glob("test_*.py")), folder


@pytest.mark.parametrize("script", sorted(ROOT.glob("notebooks/[0-9]*.py")), ids=lambda p: p.stem)
def test_a_chapter_links_to_its_code(script):
    files = re.findall(r"\]\(\.\./(ris_lib/.*?\.py)\)", script.read_text("utf-8"))
    assert files and all((ROOT / name).is_file() for name in files)


def test_the_experiment_groups_the_fields_as_the_source_does():
    groups, script = field_groups(), (ROOT / "notebooks/experiment.py").read_text("utf-8")
    assert sum(groups.values(), []) == list(FIELDS)
    for title, names in groups.items():
        paragraph = script.split(f"# {title}\n")[1].split("\n\n")[0]
        assert re.findall(r"^(\w+) =", paragraph, re.MULTILINE) == names
