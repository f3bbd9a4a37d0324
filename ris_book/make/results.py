"""`make paper` and `make results`: run the studies, resumably, and write them to book/results."""

import argparse
import time
from pathlib import Path

import numpy as np
import xarray as xr

from ris_lib.checks import choice
from ris_lib.safe_files import write_atomically

from .. import paper_figures
from ..display import dress, encode
from ..exports import figure_files
from ..parameters import Parameters
from ..studies import FIGURES, PAPER_TRIALS, RESULTS, STUDIES

CHECKPOINTS = RESULTS.parents[1] / ".checkpoints"
_DRAWN_FROM = {
    "fig02": "fig02_variance",
    "fig07": "fig07_08_snr",
    "fig08": "fig07_08_snr",
    "fig09": "fig09_optimizers",
    "fig10": "fig10_schemes",
    "fig11": "fig11_ber",
    "fig12": "fig12_kappa",
}


def publish(result: xr.Dataset, path: Path) -> None:
    """Write a compact copy. The statistics stay exact, and each trial keeps three digits.

    Rates keep seven, since the book compares them to hundredths of a percent.
    """
    result, encoding = result.copy(), {}
    for name in [str(name) for name in result.data_vars if str(name).endswith("_trials")]:
        fraction, exponent = np.frexp(result[name].values)
        scale = 2.0 ** (24 if "rate" in name else 9)
        rounded = np.ldexp(np.rint(fraction * scale) / scale, exponent).astype(np.float32)
        result[name] = result[name].copy(data=rounded)
        encoding[name] = {
            "zlib": True,
            "complevel": 9,
            "shuffle": True,
            "chunksizes": rounded.shape,
        }
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, result.to_netcdf(engine="h5netcdf", encoding=encoding))


def _write_headline() -> None:
    write_atomically(RESULTS / "headline.png", encode(paper_figures.headline(), "png", 140))


def run_paper(trials: int, folder: Path) -> None:
    """Run the paper's studies, and write each figure. Only a full run is published."""
    results = {}
    for name, study in FIGURES.items():
        count = trials if trials > PAPER_TRIALS else min(trials, study.trials)
        results[name] = study.run(count, CHECKPOINTS / f"{name}.nc")
    figures = {"fig05": paper_figures.fig05()}
    for name, study in _DRAWN_FROM.items():
        figures[name] = getattr(paper_figures, name)(results[study])
    folder.mkdir(parents=True, exist_ok=True)
    for name, fig in figures.items():
        dress(fig, results[_DRAWN_FROM[name]].trials if name in _DRAWN_FROM else None)
        for file, content in figure_files(fig, name, Parameters()).items():
            write_atomically(folder / file, content)
    print(f"Wrote a PDF and a CSV of {', '.join(sorted(figures))} to {folder}.")
    if trials == PAPER_TRIALS:
        for name, result in results.items():
            publish(result, RESULTS / f"{name}.nc")
        _write_headline()


def studies(names: list[str], most_trials: int | None) -> None:
    """Run and publish studies one by one."""
    for name in names:
        study, began = STUDIES[name], time.monotonic()
        trials = min(study.trials, most_trials or study.trials)
        result = study.run(trials, CHECKPOINTS / f"{name}.nc")
        publish(result, RESULTS / f"{name}.nc")
        print(f"{name}: {trials} trials, {(time.monotonic() - began) / 60:.1f} min", flush=True)


def main() -> None:
    """Run the paper's figures, the named studies, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--trials", type=int, help="stop here for now; a later run goes on")
    parser.add_argument("--paper", action="store_true", help="only the paper's figures")
    options = parser.parse_args()
    try:
        if not options.studies:
            trials = PAPER_TRIALS if options.trials is None else options.trials
            run_paper(trials, Path("runs", "paper"))
        if not options.paper:
            names = [choice("study", x, STUDIES) for x in options.studies]
            studies(names or [x for x in STUDIES if x not in FIGURES], options.trials)
        if not options.studies and not options.paper:
            _write_headline()
    except ValueError as error:
        raise SystemExit(str(error)) from error
    except KeyboardInterrupt:
        raise SystemExit("Stopped. The same command goes on from here.") from None


if __name__ == "__main__":
    main()
