"""The layout for phones."""

import threading

from matplotlib import pyplot
from matplotlib.figure import Figure

import ris_book as book
from ris_book.display import narrowed


def test_panels_are_stacked_and_the_original_stays():
    fig, axes = book.figure(1, 2)
    axes[0].bar(["a", "b"], [1, 2])
    assert [ax.get_subplotspec().get_geometry()[:3] for ax in narrowed(fig).axes] == [
        (2, 1, 0),
        (2, 1, 1),
    ]
    assert axes[1].get_subplotspec().get_geometry()[:3] == (1, 2, 1)


def test_any_figure_of_a_readers_is_still_shown(monkeypatch):
    shown = []
    monkeypatch.setattr("ris_book.display.display", lambda page, **_: shown.append(page))
    by_hand, (locked, _), managed = Figure(), book.figure(), pyplot.figure()
    by_hand.add_axes((0.1, 0.1, 0.8, 0.8))
    locked.lock = threading.Lock()
    managed.subplots()
    for fig in (by_hand, locked, managed):
        book.show(fig, "caption", "alt")
    assert ["<img" in page["text/html"] for page in shown] == [True] * 3
    assert pyplot.get_fignums() == [managed.number]
    pyplot.close(managed)
