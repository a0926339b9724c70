"""The decay of perturbations of l = 2 and 3, beside the spectrum of the linearised equation."""

import warnings

import numpy as np
from common import COLD, Experiment, experiment, panels, table

import petscbte as bte

CONDITIONS = {"terms": 4} | COLD
LATE = np.linspace(5, 9, 41)  # in relaxation times of the slowest mode: the others have died out
SETTLED = 30  # relaxation times: the steady state on the run's own grid, from which changes are measured
NAMES = ("Mean energy", "Elastic rate", "Ionization rate")


def followed(result: bte.Result) -> np.ndarray:
    return np.array([result.mean_energy, result.rates["Ar elastic"], result.ionization_rate]).T


def fit_exponent(step: float, values: np.ndarray) -> complex:
    """The λ of a + Re(b exp(λt)), from samples `step` apart, by Prony's method on their differences."""
    change = np.diff(values)
    weights = np.linalg.lstsq(np.c_[change[1:-1], change[:-2]], change[2:], rcond=None)[0]
    return complex(np.log(max(np.roots([1, *-weights]).astype(complex), key=lambda z: (abs(z), z.imag))) / step)


def pair(eigenvalue: complex) -> str:
    return f"{eigenvalue.real / 1e6:.3f} ± {abs(eigenvalue.imag) / 1e6:.3f} i"


def main(run: Experiment) -> None:
    fields = (20.0,) if run.quick else (10.0, 20.0)
    # The late decay is a faint change of the energy, so it gets one grid, and a step for each sample.
    accuracy = {"tolerance": 1e-4, "splines": 160, "quantities": ["Ar elastic", "ionization_rate"]}
    figure, axes = panels(len(fields), 4, 2.9, 2.6)
    rows = []
    for field, row in zip(fields, np.atleast_2d(axes), strict=True):
        slow = bte.spectrum(run.gas, field, count=6, **CONDITIONS).modes
        late, end = LATE * slow[0].relaxation_time, SETTLED * slow[0].relaxation_time
        times = np.r_[np.geomspace(1e-11, late[0], 200, endpoint=False), late]
        for l in (2, 3):
            given = {"breakpoints": np.r_[late[0] * np.linspace(0.1, 0.9, 9), late], **accuracy, **CONDITIONS}
            result = bte.transient(run.gas, lambda _, field=field: field, [*times, end], perturb=l, **given)
            with warnings.catch_warnings():  # the paper fixes four terms, and only converged modes are drawn
                warnings.filterwarnings("ignore", "some modes .* owe themselves to the truncation", bte.PhysicsWarning)
                excited = bte.spectrum(run.gas, field, count=12, mode=l, **CONDITIONS)
            changes = followed(result)[:-1] / followed(result)[-1] - 1
            fitted = fit_exponent(late[1] - late[0], changes[-len(late) :, 0])
            rows.append([f"{field:g}", l, *np.abs(changes).max(axis=0), f"{1e9 * excited.perturbation_time:.2f}"])
            rows[-1] += [pair(fitted), pair(slow[0].eigenvalue), abs(fitted / slow[0].eigenvalue - 1)]

            row[0].semilogx(times, 100 * changes[:, 0], label=f"l = {l}")
            row[1].semilogx(times, 100 * changes[:, 2])
            row[2].semilogy(1e6 * times, np.abs(changes[:, 0]))
            fast = np.array([mode.eigenvalue for mode in excited.modes if mode.converged])
            row[3].loglog(-fast.real, np.abs(fast.imag), "+x"[l - 2], label=f"excited by l = {l}")

        eigenvalues = np.array([mode.eigenvalue for mode in slow if mode.converged])
        row[3].loglog(-eigenvalues.real, np.abs(eigenvalues.imag), "ko", markersize=4, label="nearest zero")
        row[3].set(xlabel="−Re λ (1/s)", ylabel="|Im λ| (1/s)")
        envelope = 20 * np.abs(changes[-len(late) :, 0] * np.exp(LATE)).max() * np.exp(-times / slow[0].relaxation_time)
        row[2].semilogy(1e6 * times, envelope, "k--", linewidth=1, label="slope of the slowest mode")
        row[2].set(xlabel="Time (μs)", ylabel="|Change| / energy", ylim=(envelope[-1] / 300, None))
        row[0].set(xlabel="Time (s)", ylabel="Change in energy (%)")
        row[1].set(xlabel="Time (s)", ylabel="Change in ionization (%)")
        for panel in row:
            panel.set_title(f"{field:g} Td", fontsize=10)
    for panel in np.atleast_2d(axes)[0, [0, 2, 3]]:
        panel.legend(fontsize=8)
    run.write(
        figure,
        table(
            "The largest relative changes; the lifetime of the perturbation itself; and the exponent of the mean "
            "energy's late decay against the slowest eigenvalue, both in 1/μs.",
            ["E/N (Td)", "l", *NAMES, "Lifetime (ns)", "Fitted exponent", "Eigenvalue", "Difference"],
            rows,
        ),
    )


if __name__ == "__main__":
    main(experiment(__file__, __doc__))
