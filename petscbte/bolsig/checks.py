"""What is refused or warned of in a run. A condition is checked only where it acts."""

from __future__ import annotations

from collections.abc import Iterator

from ..inputs.keywords import NUMBERS
from .lines import Line
from .runs import GRADIENT_EXPANSION, LINEAR_GRID, ONLY_IONS, PARABOLIC_GRID, SPATIAL, Run, check_range
from .versions import NEW, Difference

_LARGEST_SUM = 3.0  # of fractions; scripts count a gas twice, for its elastic and its other collisions, but no more
_STATED_GAINS = (
    "excitations with a negative energy loss are used as they stand. "
    "BOLSIG+ would reverse them too, and empty their target at a low excitation temperature."
)
_NO_MOMENTUM_EFFECTS = (
    "with a frequency, electron-electron collisions have no momentum effects, as BOLSIG+'s manual says. "
    "Its version 11/2019 gives these results with the Coulomb models 0 and 2 only."
)
_MOMENTUM_EFFECTS = (
    "the momentum effects of electron-electron collisions are included with this growth model. "
    "BOLSIG+ drops them, so its transport coefficients differ as far as those collisions are frequent."
)


def check_run(run: Run, two_terms: bool) -> None:
    """Refuse a run that no version could solve as its script means it, by the line at fault."""
    for name in _acting(run):
        check_range(name, getattr(run, name), run.line(name))
    if run.grid_type in (LINEAR_GRID, PARABOLIC_GRID) and run.grid_end == 0:
        raise run.line("grid_end").error("a manual grid needs a maximum energy above 0")
    if not any(fraction and has for fraction, has in zip(run.fractions, run.collisions.has_elastic, strict=True)):
        raise run.settings[0].line.error("no species with an elastic cross section has a fraction above 0")
    if run.ionization_degree > 0:
        _check_ions(run)
    if run.maxwellian_energy > 0:
        _check_maxwellian(run)
        return
    if not two_terms:
        _check_more_terms(run)
    if run.field == 0 and not run.mean_energy and run.gas_temperature == 0:
        raise run.line("field").error("there is no steady state at zero field and 0 K; raise one of them")


def _acting(run: Run) -> Iterator[str]:
    """Those of the conditions that were not checked as they were read, and that act in this run."""
    if not run.mean_energy:
        yield "field"
    if run.angular_frequency > 0:
        yield "cosine"
    if run.excitation_temperature > 0:
        yield "transition_energy"
    if run.ionization_degree > 0:
        yield from ("density", "ion_charge", "coulomb_model")
    if run.ionization_degree > 0 and run.ion_charge != 0:
        yield "ion_mass"
    if run.grid_type in (LINEAR_GRID, PARABOLIC_GRID):
        yield "grid_end"


def _check_ions(run: Run) -> None:
    if ONLY_IONS < run.ion_charge < 0:
        raise run.line("ion_charge").error("the ion charge must be 0 or more, or -1 for electron-ion collisions alone")
    if run.ion_charge != 0 and run.ion_mass == 0:
        raise run.line("ion_mass").error("the ions need a mass above 0")


def _check_maxwellian(run: Run) -> None:
    line = run.line("maxwellian_energy")
    if run.mean_energy:
        raise line.error("a Maxwellian fixes the mean energy, which the series varies. Set this to 0, or vary number 3")
    check_range("mean_energy", run.maxwellian_energy, line)


def _check_more_terms(run: Run) -> None:
    if run.angular_frequency > 0:
        raise run.line("angular_frequency").error(
            "BOLSIG+'s treatment of a frequency or a magnetic field holds for two terms only. "
            "Leave out --terms, or use petscbte periodic or petscbte steady --magnetic-field"
        )
    if run.ionization_degree > 0 and run.ion_charge == ONLY_IONS:
        raise run.line("ion_charge").error(
            "electron-ion collisions alone are solved with two terms only. Leave out --terms, or set this to 0 or more"
        )
    if run.ionization_degree > 0 and not run.momentum_effects:
        raise run.line("coulomb_model").error(
            "the momentum effects of electron-electron collisions can be left out with two terms only. "
            "Leave out --terms, or set this to 1 or 3"
        )


def check_density(run: Run, year: int) -> None:
    """Refuse a run whose eighth condition makes no sense in this version."""
    if run.ionization_degree == 0:
        return
    gas_density = run.electron_density(year) / run.ionization_degree
    allowed = NUMBERS["gas_density"]
    if not allowed.low <= gas_density <= allowed.high:
        raise run.line("density").error(
            f"at an ionization degree of {run.ionization_degree:g} this means a gas density of {gas_density:g} 1/m3, "
            f"which must be from {allowed.low:g} to {allowed.high:g}"
        )


def differences(run: Run) -> Iterator[Difference]:
    """Where the versions give this run different meanings."""
    if run.ionization_degree > 0:
        text = "this is the plasma density in 2016 and 2019, and the gas density in 2024"
        yield Difference(run.line("density"), NEW, text)
    if run.maxwellian_energy > 0:
        text = "each version defines the transport of a Maxwellian differently"
        for year in (2024, 2016):
            yield Difference(run.line("maxwellian_energy"), frozenset({year}), text)


def warnings_of(run: Run, two_terms: bool) -> Iterator[tuple[str, Line]]:
    """Warnings where a run departs from its script, or from what BOLSIG+ makes of it."""
    yield from run.warnings
    if sum(run.fractions) > _LARGEST_SUM:
        yield "the fractions sum to far more than 1 and are not normalized. Are they in percent?", run.settings[0].line
    if run.excitation_temperature and run.collisions.has_stated_gains:
        yield _STATED_GAINS, run.line("excitation_temperature")
    if run.maxwellian_energy:
        return
    if run.growth_model != run.growth:
        cause = "with a frequency above 0" if run.angular_frequency else "at zero field"
        yield f"{cause} the growth is temporal, as in BOLSIG+.", run.line("growth")
    if run.ionization_degree and run.ion_charge != ONLY_IONS and run.angular_frequency and run.momentum_effects:
        yield _NO_MOMENTUM_EFFECTS, run.line("coulomb_model")
    keeps_momentum = run.growth_model == GRADIENT_EXPANSION or (run.growth_model == SPATIAL and not two_terms)
    if run.ionization_degree and run.ion_charge != ONLY_IONS and keeps_momentum:
        yield _MOMENTUM_EFFECTS, run.line("growth")
