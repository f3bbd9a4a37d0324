"""The built book and JupyterLab, in a real browser."""

import base64
import csv
import io
import os
import re
import secrets
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
import yaml
from bs4 import BeautifulSoup
from helpers import ROOT, program
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

from ris_book.make.launch import add_install_cells

TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
PAGES = [TOC["root"], *(chapter["file"] for part in TOC["parts"] for chapter in part["chapters"])]
CHAPTERS = [name for name in PAGES if name.split("/")[1][0].isdigit()]

MADE_UP = "https://github.com/example/ris-book"

# The text that is left once code and rendered maths are taken out.
PROSE = """() => {
  const article = document.querySelector("article").cloneNode(true);
  article.querySelectorAll("pre, code, script, mjx-container").forEach(node => node.remove());
  return article.textContent;
}"""
EXPLORER_IMAGE = "document.querySelector('.ris-explorer img')"
CUT_EQUATIONS = """() => [...document.querySelectorAll("article div.math")]
  .filter(x => x.scrollWidth > x.clientWidth + 1).map(x => x.textContent)"""
FIGURE_WIDTHS = """() =>
  [...new Set([...document.querySelectorAll(".ris-figure img")].map(x => x.naturalWidth))]"""


@pytest.fixture(scope="module")
def html(tmp_path_factory):
    """The book as the Pages workflow builds it. nbval has checked the outputs that it shows."""
    folder = tmp_path_factory.mktemp("book")
    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    config["execute"]["exclude_patterns"] = ["*.ipynb"]
    (folder / "config.yml").write_text(yaml.safe_dump(config), "utf-8")
    command = [
        Path(sys.executable).with_name("jupyter-book"),
        "build",
        ROOT,
        "--all",
        "-W",
        "--keep-going",
        "--path-output",
        folder,
        "--config",
        folder / "config.yml",
    ]
    env = os.environ | {"BOOK_REPOSITORY": MADE_UP}
    build = subprocess.run(
        command, capture_output=True, encoding="utf-8", errors="replace", env=env
    )
    assert build.returncode == 0, build.stdout[-3000:] + build.stderr[-3000:]
    return folder / "_build/html"


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    advice = "Chromium is missing. Install it (apt install chromium), or set CHROMIUM to its path."
    path = program(advice, *names)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def page(browser):
    """One tab for all tests, since a new one takes as long as a page."""
    page = browser.new_page()
    page.set_default_timeout(120_000)  # for a busy machine
    return page


@pytest.fixture
def phone(phone_tab):
    phone_tab[0].set_viewport_size({"width": 375, "height": 700})
    return phone_tab


@pytest.fixture(scope="module")
def phone_tab(browser):
    """A narrow, dark tab without a network, and what has gone wrong in it."""
    size, problems = {"width": 375, "height": 700}, []
    page = browser.new_page(viewport=size, color_scheme="dark")
    page.set_default_timeout(120_000)
    page.route(lambda url: not url.startswith("file:"), lambda route: route.abort())
    page.on("requestfailed", lambda request: problems.append(request.url))
    # The theme declares this one variable twice, without harm.
    page.on("pageerror", lambda error: "THEBE_JS_URL" in str(error) or problems.append(str(error)))
    return page, problems


@pytest.mark.parametrize("name", PAGES)
def test_links_images_and_weight(html, name):
    path = html / f"{name}.html"
    soup = BeautifulSoup(path.read_text("utf-8"), "html.parser")
    weight = path.stat().st_size
    for tag in soup.select("a[href], img[src]"):
        url = urlsplit(tag.get("href") or tag.get("src"))
        if not url.scheme:
            target = path.parent / unquote(url.path) if url.path else path
            assert target.is_file(), url
            assert not url.fragment or f'id="{unquote(url.fragment)}"' in target.read_text(
                "utf-8"
            ), url
            weight += target.stat().st_size if tag.name == "img" else 0
    assert weight <= 3e6
    assert "not affiliated with the paper's authors" in soup.select_one(".extra_footer").text
    assert all(image.get("alt") for image in soup.select("article img"))


@pytest.mark.parametrize("name", PAGES)
def test_a_page_works_offline_on_a_phone(html, phone, name):
    page, problems = phone
    problems.clear()
    page.goto((html / f"{name}.html").as_uri())
    if page.locator(".math").count():
        page.wait_for_function("window.MathJax?.startup?.promise")
        page.evaluate("MathJax.startup.promise")
        assert page.locator(".math:not(:has(mjx-container))").count() == 0
    assert page.locator("mjx-merror, mjx-mtext[style*='red']").count() == 0
    assert not {"$", "\\"} & set(page.evaluate(PROSE))
    page.wait_for_function("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert set(page.evaluate(FIGURE_WIDTHS)) <= {623, 624}  # the layout for phones
    if name in CHAPTERS[:-1]:  # the last has no explorer
        move_every_slider(page)
    assert problems == []
    page.set_viewport_size({"width": 1280, "height": 700})
    assert page.evaluate(CUT_EQUATIONS) == []  # on a phone they may scroll, but not on a desk


def test_on_a_phone_the_contents_close_and_a_tables_labels_stay(html, phone):
    page, _ = phone
    page.goto((html / "notebooks/appendix.html").as_uri())
    page.locator(".secondary-toggle").last.click()
    page.locator("#pst-page-toc-nav a").last.click()
    page.locator("#pst-page-toc-nav").wait_for(state="hidden")
    moved = page.evaluate("""() => {
      const wide = [...document.querySelectorAll(".ris-table")].find(x => x.scrollWidth > 450);
      const left = () => wide.querySelector("td").getBoundingClientRect().left, before = left();
      wide.scrollLeft = 60;
      return [wide.scrollLeft, Math.round(left() - before)];
    }""")
    assert moved == [60, 0]


def move_every_slider(page):
    """Each step must change the explorer's figure."""
    sliders = page.locator(".ris-explorer input").all()
    assert sliders
    for slider in sliders:
        slider.press("Home")
        for _ in range(int(slider.get_attribute("max"))):
            page.evaluate(f"void (window.before = {EXPLORER_IMAGE}.src)")
            page.keyboard.press("ArrowRight")
            assert page.evaluate(f"{EXPLORER_IMAGE}.src != window.before")
    page.wait_for_function(f"{EXPLORER_IMAGE}.naturalWidth > 0")


def test_a_slider_and_its_picture_agree_after_back(html, page):
    page.goto((html / "notebooks/05_complexity.html").as_uri())
    slider, shown = page.locator(".ris-explorer input").first, f"{EXPLORER_IMAGE}.src"
    pictures = {slider.input_value(): page.evaluate(shown)}
    slider.press("End" if slider.input_value() == "0" else "Home")
    pictures[slider.input_value()] = page.evaluate(shown)
    assert len(set(pictures.values())) == 2
    page.goto((html / "book/notation.html").as_uri())
    page.go_back()
    page.wait_for_function(
        f"all => {shown} == all[document.querySelector('.ris-explorer input').value]", arg=pictures
    )


def test_a_figures_files_download(html, page):
    page.goto((html / "notebooks/07_results.html").as_uri())
    for words, start in (("the curves (CSV)", b"panel,curve"), ("the figure (PDF)", b"%PDF")):
        with page.expect_download() as started:
            page.get_by_text(words).last.click()
        assert started.value.suggested_filename.startswith("fig12.")
        assert started.value.path().read_bytes().startswith(start)


@pytest.fixture(scope="module")
def files(html):
    """The chapters' downloads, by name."""
    return {
        link["download"]: base64.b64decode(link["href"].split(",")[1])
        for name in CHAPTERS
        for link in BeautifulSoup((html / f"{name}.html").read_bytes(), "html.parser").select(
            ".ris-downloads a"
        )
    }


def test_each_pdf_names_the_settings_of_its_csv(files):
    assert {"fig05.pdf", "fig11.pdf"} < set(files)
    for name in (name[:-4] for name in files if name.endswith(".pdf")):
        rows = csv.DictReader(io.StringIO(files[f"{name}.csv"].decode("utf-8-sig")))
        in_csv = {item for row in rows for item in row["parameters"].split("; ")}
        printed = "".join(
            PdfReader(io.BytesIO(files[f"{name}.pdf"])).pages[0].extract_text().split()
        )
        for field, value in (item.replace(" ", "").split("=", 1) for item in in_csv):
            values = re.search(rf"(?<![a-z]_){field}=([^;]*)", printed)[1]
            assert value in values, (name, field)
        assert {"users", "taps"} <= {item.split("=")[0] for item in in_csv}


def test_a_pdfs_settings_stand_clear_of_its_legend(files):
    small_print, others = [], []

    def note(text, drawing, place, font, size):
        if text.strip():
            (small_print if size < 7 else others).append(drawing[5] + place[5])

    pdf = PdfReader(io.BytesIO(files["fig08.pdf"]))
    pdf.pages[0].extract_text(visitor_text=note)
    assert max(small_print) + 6.5 < min(others)


def test_the_first_page_has_the_problem_the_findings_and_a_way_to_every_chapter(html):
    article = BeautifulSoup((html / "book/index.html").read_bytes(), "html.parser").article
    assert "two repairs" in article.text and "-->" not in article.text  # from the README
    assert len(article.select("img")) == 2
    links = {Path(urlsplit(link["href"]).path).stem for link in article.select("a[href]")}
    assert {Path(name).name for name in CHAPTERS} | {"start_here", "paper_file"} <= links


def test_a_link_to_the_library_shows_its_source(html, page):
    page.goto((html / "book/contributing.html").as_uri())
    page.locator("article a", has_text="engine/trial.py").first.click()
    page.wait_for_url("**/source/**")  # until it has loaded
    assert "class Realization" in page.locator("article pre").inner_text()


def test_the_plain_file_can_be_read_and_downloaded(html, page):
    page.goto((html / "notebooks/04_proposed.html").as_uri())
    page.locator("article a", has_text="paper.py").first.click()
    page.wait_for_url("**/paper_file.html*")  # until it has loaded
    assert "def staircase_channel" in page.locator("article pre").inner_text()
    link = page.locator("article a.download").get_attribute("href")
    (offered,) = html.glob("_downloads/*/*.py")
    assert (html / "book" / link).resolve() == offered.resolve()
    assert offered.read_bytes() == (ROOT / "ris_lib/paper.py").read_bytes()


def test_the_source_with_the_longest_name_fits_a_phone(html, phone):
    page, _ = phone
    page.goto(max(html.glob("source/**/*.html"), key=lambda path: len(str(path))).as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_launch_buttons_lead_to_notebooks_that_install_the_library(html, tmp_path):
    """The addresses are made up, so no link is followed."""

    def links(name):
        soup = BeautifulSoup((html / f"{name}.html").read_bytes(), "html.parser")
        return {link["href"] for link in soup.select(".article-header-buttons a")}

    chapter = "notebooks/04_proposed.ipynb"
    assert links("notebooks/04_proposed") >= {
        MADE_UP,
        f"https://mybinder.org/v2/gh/example/ris-book/launch?urlpath=lab/tree/{chapter}",
        f"https://colab.research.google.com/github/example/ris-book/blob/launch/{chapter}",
    }
    assert {link for link in links("book/index") if "//" in link} == {MADE_UP}

    (copy := tmp_path / "a.ipynb").write_bytes((ROOT / chapter).read_bytes())
    add_install_cells(tmp_path, MADE_UP, "abc123")
    assert f"ris_lib[radio] @ git+{MADE_UP}@abc123" in (
        cell := nbformat.read(copy, 4).cells[1].source
    )
    assert "ipykernel" not in cell and ">=" not in cell  # Colab's own versions stay
    with pytest.raises(ValueError, match="must be"):
        add_install_cells(tmp_path, f'{MADE_UP}"; rm -r .', "abc123")


@pytest.fixture
def lab(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks/05_complexity.ipynb", 4)
    explorer = [cell for cell in notebook.cells if "book.explore(" in cell.source]
    notebook.cells = notebook.cells[:3] + explorer
    nbformat.write(notebook, tmp_path / "05_complexity.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    token = secrets.token_hex()
    options = (
        f"--no-browser --allow-root --expose-app-in-browser --ip=127.0.0.1 --port={port} "
        f"--IdentityProvider.token={token} "
        "--LabApp.extension_manager=readonly --LabApp.news_url= "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    )
    private = {name: str(tmp_path / name) for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR")}
    command = [sys.executable, "-m", "jupyterlab", *options.split()]
    server = subprocess.Popen(
        command, cwd=tmp_path, env=os.environ | private, stderr=subprocess.DEVNULL
    )
    try:
        for _ in range(600):
            with socket.socket() as probe:
                if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/lab/tree/05_complexity.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait(60)


def test_a_slider_in_jupyterlab_changes_the_plot(page, lab):
    page.set_viewport_size(
        {"width": 1200, "height": 6000}
    )  # JupyterLab draws only the cells in view
    page.goto(lab)
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"
    )
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    before = page.locator("img.widget-image").get_attribute("src")
    page.locator(".noUi-handle").last.press("ArrowRight")
    page.wait_for_function(
        "old => (image => image.src != old && image.naturalWidth > "
        "0)(document.querySelector('img.widget-image'))",
        arg=before,
    )
    page.get_by_text("R = N = 128").wait_for()
    assert page.locator(".jp-InputPlaceholder:visible").count() == 2  # set-up and plot are folded


def test_no_docstring_is_taken_for_a_type(html):
    """Sphinx reads what stands before a colon in a property's first line as its type."""
    assert "Type:" not in BeautifulSoup((html / "book/api.html").read_bytes(), "html.parser").text
