"""What the experiments share: their options, the paper's conditions, and the writing of figures and tables."""

import argparse
import io
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import petscbte as bte

FIELDS = (1.0, 5.0, 20.0, 100.0)  # Td
DEGREES = (0.0, 1e-3, 1e-2, 1e-1)  # n_e/N
COLD = {"gas_temperature": 0.0}  # the paper's data files are named for 0 K; its density is our default
RATE_FLOOR = 1e-22  # m³/s: the solver's tolerance does not cover a smaller rate
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
LABELS = {
    "mean_energy": "Mean energy (eV)",
    "mobility": "Mobility × N (1/(V m s))",
    "elastic_rate": "Elastic rate (m³/s)",
    "ionization_rate": "Ionization rate (m³/s)",
}
HEADS = ("Energy", "Mobility", "Elastic", "Ionization")  # of the columns that follow `LABELS`


@dataclass(frozen=True)
class Experiment:
    """One script's options. `path` is the file that `gas` came from, if any."""

    name: str
    gas: bte.Gas
    path: Path | None
    quick: bool
    output: Path

    def write(self, figure: Figure, *tables: str) -> None:
        """Write the figure as a PNG with a palette, to keep it small, and the tables as Markdown."""
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=72 if self.quick else 150)
        small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
        small.save(self.output / f"paper-{self.name}.png", optimize=True)
        gas = self.path.name if self.path else "the built-in argon without its excitation"
        text = "\n\n".join([f"# {self.name.capitalize()}: {gas}" + ", quick form" * self.quick, *tables])
        (self.output / f"paper-{self.name}.md").write_text(text + "\n", encoding="utf-8")
        print(text + "\n")


def experiment(script: str, description: str | None) -> Experiment:
    """Read the command line of the file `script`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-x", "--cross-sections", type=Path, metavar="FILE", help="an LXCat file that holds Ar")
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cases")
    parser.add_argument("-o", "--output", type=Path, default=Path(__file__).parent / "output", metavar="FOLDER")
    given = parser.parse_args()
    try:
        if given.cross_sections:
            gas = bte.Gas.from_lxcat(given.cross_sections, "Ar")
        else:
            gas = bte.Gas([p for p in bte.Gas.builtin("Ar").processes if not isinstance(p, bte.Excitation)])
        given.output.mkdir(parents=True, exist_ok=True)
    except (bte.InputError, OSError) as error:
        parser.error(str(error))
    # Coarse grids and few particles are what these experiments measure.
    warnings.filterwarnings("ignore", "with .* fixed by hand", bte.PhysicsWarning)
    warnings.filterwarnings("ignore", ".* slow electrons ring", bte.PhysicsWarning)  # no script uses a mobility in time
    warnings.filterwarnings("ignore", "mobility, a two-term integral", bte.PhysicsWarning)
    return Experiment(Path(script).stem, gas, given.cross_sections, given.quick, given.output)


def coefficients(result: bte.Result) -> dict[str, np.ndarray]:
    """The paper's four quantities, under the names of `LABELS`. An ionization rate under the floor is NaN."""
    return {
        "mean_energy": np.asarray(result.mean_energy),
        "mobility": np.asarray(result.mobility),
        "elastic_rate": np.asarray(result.rates["Ar elastic"]),
        "ionization_rate": above_floor(result.ionization_rate),
    }


def above_floor(rate: np.ndarray) -> np.ndarray:
    return np.where(rate >= RATE_FLOOR, rate, np.nan)


def gaps(result: bte.Result, reference: bte.Result) -> list[float]:
    """The relative differences in the four quantities of one case."""
    ours, exact = coefficients(result), coefficients(reference)
    return [float(abs(ours[name] / exact[name] - 1)) for name in LABELS]


def distance(result: bte.Result, reference: bte.Result, l: int) -> float:
    """The relative difference in F_l of one case, in the L² norm over energy."""
    energies = np.linspace(0, reference.max_energy, 20_001)
    exact = reference.distribution(energies, l)
    return float(np.linalg.norm(result.distribution(energies, l) - exact) / np.linalg.norm(exact))


def order(sizes: Sequence[float] | np.ndarray, errors: Sequence[float] | np.ndarray) -> float:
    """The p of the best fit of error ∝ size^−p."""
    return float(-np.polyfit(np.log(sizes), np.log(errors), 1)[0])


def panels(rows: int, columns: int, width: float = 3.3, height: float = 2.7) -> tuple[Figure, np.ndarray]:
    """A figure and its array of axes, each of this size in inches."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    grid = figure.subplots(rows, columns)
    for axes in np.ravel(grid):
        axes.set_prop_cycle(color=COLOURS)
        axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=9)
        axes.grid(color="0.92", linewidth=0.6)
    return figure, grid


def degree_label(degree: float) -> str:
    return f"$n_e/N = 10^{{{np.log10(degree):g}}}$" if degree else "$n_e/N = 0$"


def table(caption: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table under its caption. A float is taken for an error and gets two digits; NaN gets a dash."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return "–" if np.isnan(value) else f"{value:.1e}"
        return str(value)

    lines = ["| " + " | ".join(map(cell, row)) + " |" for row in (heads, *rows)]
    return "\n".join([caption, "", lines[0], "|---" * len(heads) + "|", *lines[1:]])
