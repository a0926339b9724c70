"""Prints the numbers of docs/bolsig.md and docs/scripts.md. The variable BOLSIG must name the console program.

    python runs/bolsig_differences.py [--lxcat FOLDER] [section ...]
    python runs/bolsig_differences.py --script FILE [--points N]

The second form runs a script through both programs, and compares every file that it writes.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import bolsig
import numpy as np
from scipy import constants

import petscbte as bte

CHARGE_OVER_MASS = constants.e / constants.m_e
AIR = {"N2": 0.79, "O2": 0.21}
ARGON = {"Ar": 1.0}
ENERGY = "Mean energy (eV)"
MOBILITY = "Mobility *N (1/m/V/s)"
IONIZATION = "Total ionization freq. /N (m3/s)"
ELASTIC_LOSS = "Elastic power loss /N (eV m3/s)"
# Smaller values come from so far out in the tail, or from so small a difference, that neither program controls them.
FLOORS = {"m3/s)": 1e-19, "(m2)": 1e-24}
NOT_COMPARED = ("Maximum energy", "# of", "Grid type")
Columns = dict[str, np.ndarray]


def run_ours(folder: Path, script: str) -> None:
    command = [sys.executable, "-m", "petscbte", "bolsig", script]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


def both(cross_sections: Path | str, fractions: dict[str, float], cases: list[dict]) -> tuple[Columns, Columns]:
    """The columns that BOLSIG+ and `petscbte bolsig` give for a file or its text, with a run for each case."""
    script = f"NOSCREEN\nREADCOLLISIONS\ngas.txt\n{' '.join(fractions)}\n1\n"
    shares = " ".join(map(str, fractions.values()))
    script += "".join(bolsig.conditions(fractions=shares, **case) + "RUN\n" for case in cases)
    script += "\n".join(["SAVERESULTS", "out.dat", *"201110000", "END", ""])
    found = []
    for run in (bolsig.execute, run_ours):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            content = cross_sections.read_bytes() if isinstance(cross_sections, Path) else cross_sections.encode()
            (folder / "gas.txt").write_bytes(content)
            (folder / "in.dat").write_text(script)
            run(folder, "in.dat")
            found.append(bolsig.read_columns(folder / "out.dat"))
    return found[0], found[1]


def block(keyword: str, target: str, parameters: str, rows: object) -> str:
    table = [f"{energy} {sigma}" for energy, sigma in rows]
    return "\n".join([keyword, target, parameters, "-----", *table, "-----", "", ""])


def column(columns: Columns, pattern: str) -> np.ndarray:
    return next(values for label, values in columns.items() if re.search(pattern, label))


def show(what: str, **values: object) -> None:
    numbers = (f"{name} {' '.join(f'{one:.4g}' for one in np.ravel(value))}" for name, value in values.items())
    print(f"{what}: {'; '.join(numbers)}", flush=True)


def largest_gaps(theirs: Columns, ours: Columns) -> dict[str, float]:
    """The largest relative difference of each transport coefficient, and that of all the rates."""
    gaps: dict[str, float] = {}
    for label, values in theirs.items():
        is_rate = bool(re.search(r"\bC\d", label))
        floor = FLOORS["m3/s)"] if is_rate else next((low for unit, low in FLOORS.items() if label.endswith(unit)), 0)
        compared = np.abs(values) > floor
        if compared.any() and not label.startswith(NOT_COMPARED) and (is_rate or " " in label):
            gap = np.abs(ours[label][compared] / values[compared] - 1).max()
            name = "Rates" if is_rate else label
            gaps[name] = max(gaps.get(name, 0.0), gap)
    return gaps


def show_gaps(what: str, gaps: dict[str, float]) -> None:
    print(f"{what}: largest differences")
    for label, gap in sorted(gaps.items(), key=lambda item: -item[1])[:6]:
        print(f"  {gap:9.2%}  {label}", flush=True)


def agreement(lxcat: Path) -> None:
    cases = [{"field": field, "growth": growth} for growth in (4, 2) for field in (30, 100, 300, 1000)]
    show_gaps("air", largest_gaps(*both(lxcat / "air-phelps.txt", AIR, cases)))
    show_gaps("argon", largest_gaps(*both(lxcat / "argon-biagi.txt", ARGON, cases)))


def terms(lxcat: Path) -> None:
    air = bte.Gas.from_lxcat(lxcat / "air-phelps.txt", AIR)
    two, many = (bte.steady(air, field=[100, 300], terms=count) for count in (2, "auto"))
    for name in ("mean_energy", "mobility", "transverse_diffusion", "ionization_rate"):
        show(f"{name} at 100 and 300 Td", percent=100 * (getattr(many, name) / getattr(two, name) - 1))


def oscillation(lxcat: Path) -> None:
    frequencies = np.array([2.45e9, 13.56e6])
    cases = [{"angular_frequency": 2 * np.pi * frequency / bolsig.DENSITY} for frequency in frequencies]
    theirs, limit = both(lxcat / "argon-biagi.txt", ARGON, cases)
    argon = bte.Gas.from_lxcat(lxcat / "argon-biagi.txt")
    ours = bte.periodic(argon, 100 * np.sqrt(2), frequencies, terms=2, gas_density=bolsig.DENSITY)
    show("argon, mean energy", bolsig=theirs[ENERGY], script=limit[ENERGY], periodic=ours.mean_energy)
    show("argon, ionization", bolsig=theirs[IONIZATION], script=limit[IONIZATION], periodic=ours.ionization_rate)


def microwaves(lxcat: Path) -> None:
    omega = 2 * np.pi * 2.45e9 / bolsig.DENSITY
    theirs, limit = both(lxcat / "air-phelps.txt", AIR, [{"angular_frequency": omega}])
    title = r"^C\d+ O2 Excitation 8.40"
    show("O2 at 8.4 eV, high-frequency limit", bolsig=column(theirs, title), script=column(limit, title))
    air = bte.Gas.from_lxcat(lxcat / "air-phelps.txt", AIR)
    key = next(one.name for one in air.processes if (one.target, getattr(one, "energy_loss", 0)) == ("O2", 8.4))
    for count in (2, "auto"):
        result = bte.periodic(air, 100 * np.sqrt(2), 2.45e9, terms=count, gas_density=bolsig.DENSITY)
        show(f"periodic, terms={count}", rate=result.rates[key], mean_energy=result.mean_energy)
    # The tail falls most steeply across the vibrational resonances of N2, which lie near 2 to 3 eV.
    energies = np.array([2.0, 3.0])
    fall = np.log(np.divide(*result.distribution(energies)))
    scale = np.diff(np.sqrt(2 * CHARGE_OVER_MASS * energies)) / fall
    show("speeds in m/s", quiver=CHARGE_OVER_MASS * 100e-21 * np.sqrt(2) / omega, tail_scale=scale)
    show("mean energy in the limit", bolsig=theirs[ENERGY])


def three_body(lxcat: Path) -> None:
    theirs, _ = both(lxcat / "air-phelps.txt", AIR, [{"field": 5}])
    air = bte.Gas.from_lxcat(lxcat / "air-phelps.txt", AIR)
    ours = bte.steady(air, 5, terms=2, gas_density=[bolsig.DENSITY, 2.5e25])
    show("attachment at 5 Td", bolsig=column(theirs, "Total attachment"), steady=ours.attachment_rate)


def growth(lxcat: Path) -> None:
    theirs, script = both(lxcat / "air-phelps.txt", AIR, [{"field": 1000, "growth": 2}])
    ours = bte.steady(bte.Gas.from_lxcat(lxcat / "air-phelps.txt", AIR), 1000, terms=2, growth="spatial")
    show("mobility at 1000 Td", bolsig=theirs[MOBILITY], script=script[MOBILITY], steady=ours.mobility)


def excitation(lxcat: Path) -> None:
    theirs, script = both(lxcat / "air-phelps.txt", AIR, [{"field": 30, "excitation_temperature": 3000}])
    ours = bte.steady(bte.Gas.from_lxcat(lxcat / "air-phelps.txt", AIR), 30, terms=2, excitation_temperature=3000)
    show("mobility", bolsig=theirs[MOBILITY], script=script[MOBILITY], steady=ours.mobility)
    show("mean energy", bolsig=theirs[ENERGY], script=script[ENERGY], steady=ours.mean_energy)


def recoil(lxcat: Path) -> None:
    theirs, ours = both(lxcat / "air-phelps.txt", AIR, [{"field": 1000}])
    show("elastic loss", bolsig=theirs[ELASTIC_LOSS], script=ours[ELASTIC_LOSS], power=column(theirs, "^Power"))


HARD_SPHERES = block("ELASTIC", "A", "1e-4", [(0, 1e-19), (1e4, 1e-19)])


def weights(_: Path) -> None:
    """Detailed balance gives a Maxwellian's inverse rate as the forward one times exp(U/kT)/g, and equilibrium."""
    rows = [(0.3, 0), (1, 2e-21), (1e4, 2e-21)]
    equilibrium = {"field": 0, "gas_temperature": 3000, "excitation_temperature": 3000}
    show("equilibrium at 3000 K", mean_energy=1.5 * constants.k / constants.e * 3000)
    for ratio in (0.25, 4):
        gas = HARD_SPHERES + block("EXCITATION", "A <-> A*", f"0.3 {ratio}", rows)
        by_temperature = both(gas, {"A": 1}, [{"maxwellian_energy": 1.5}, equilibrium])
        by_state = both(gas, {"A": 0.5, "A*": 0.5}, [{"maxwellian_energy": 1.5}])
        for name, heated, stated in zip(("bolsig", "script"), by_temperature, by_state, strict=True):
            forward = column(heated, "^C2")[0] * np.exp(0.3)
            implied = [forward / column(heated, "^Inverse C2")[0], forward / column(stated, "^C3")[0]]
            show(f"weight ratio {ratio}, {name}", implied_ratios=implied, mean_energy=heated[ENERGY][1])


def plateau(_: Path) -> None:
    """Superelastic collisions lift a few electrons by 11.5 eV, past the end of BOLSIG+'s automatic grid."""
    gas = HARD_SPHERES + block("EXCITATION", "A <-> A*", "11.5 1", [(11.5, 0), (13, 1e-21), (1e4, 1e-21)])
    gas += block("IONIZATION", "A", "10", [(10, 0), (20, 2e-20), (1e4, 2e-20)])
    cases = [{"field": 1}, {"field": 1, "grid_type": 2, "grid_end": 20}]
    for share in (1e-5, 1e-7):
        theirs, ours = both(gas, {"A": 1 - share, "A*": share}, cases)
        rates = [column(found, "^C3 A Ionization") for found in (theirs, ours)]
        show(f"ionization with {share:g} of A*", automatic=rates[0][0], manual=rates[0][1], script=rates[1][0])
        show("  end of the automatic grid", bolsig=theirs["Maximum energy"][0], mean_energy=theirs[ENERGY][0])
        # Each lifted electron ionizes at most once, and nearly all do so before recoil has cooled them.
        show("  rate at which electrons are lifted", bound=share * column(theirs, "^C4 A\\* De-ex")[0])


def frequency(_: Path) -> None:
    """At a constant collision frequency, the momentum frequency must be that one."""
    energies = np.geomspace(1e-6, 1e3, 600)
    gas = block("ELASTIC", "A", "1e-3", zip(energies, 1e-13 / np.sqrt(2 * CHARGE_OVER_MASS * energies), strict=True))
    theirs, ours = both(gas, {"A": 1}, [{"field": 20, "angular_frequency": omega} for omega in (1e-14, 1e-12)])
    show("momentum frequency, exactly 1e-13", bolsig=column(theirs, "^Momentum"), script=column(ours, "^Momentum"))


def rotation(_: Path) -> None:
    """In equilibrium the inverse rate of all the rotations must equal the forward one."""
    gas = HARD_SPHERES + block("ROTATION", "A", "0 1\n0.01 5", [(0.01, 0), (0.02, 1e-21), (1e4, 1e-21)])
    gas += block("ROTATION", "A", "0.01 5\n0.04 9", [(0.03, 0), (0.05, 1e-21), (1e4, 1e-21)])
    for name, found in zip(("bolsig", "script"), both(gas, {"A": 1}, [{"field": 0}]), strict=True):
        show(name, inverse_over_forward=column(found, "^Inverse C2") / column(found, "^C2"))


def tables(lxcat: Path) -> None:
    theirs, ours = both(lxcat / "co-lisbon.txt", {"CO": 1}, [{"field": 3}])
    rates = [column(found, "^C1 CO Attachment") for found in (theirs, ours)]
    show("CO at 3 Td", mean_energy=theirs[ENERGY], bolsig_attachment=rates[0], script_attachment=rates[1])
    theirs, ours = both(lxcat / "siglo-2013.txt", {"SF6": 0.1, "CH4": 0.9}, [{"field": 3}])
    parts = sum(values for label, values in theirs.items() if re.match(r"C\d+ SF6 (Att|Exc|Ion)", label))
    show("SF6 in CH4 at 3 Td, mobility", bolsig=theirs[MOBILITY], script=ours[MOBILITY])
    show("  BOLSIG+'s rates of SF6", effective=column(theirs, r"^C\d+ SF6 Effective"), sum_of_the_others=parts)


def coulomb(lxcat: Path) -> None:
    plasma = {"ionization_degree": 1e-4, "density": "1e20 / Plasma density", "points": 200, "convergence": 1e-6}
    models = [{"coulomb_model": model, "ion_charge": 1} for model in range(4)]
    models += [{"ion_charge": -1}, {"ion_charge": 1, "growth": 2}]
    cases = [plasma | model | {"field": field} for model in models for field in (5, 50)]
    theirs, ours = both(lxcat / "siglo-2013.txt", ARGON, cases)
    show_gaps("argon, every model", largest_gaps(theirs, ours))
    show(
        "  mean energy and mobility", percent=[100 * np.abs(ours[x] / theirs[x] - 1).max() for x in (ENERGY, MOBILITY)]
    )
    cases = [plasma | {"field": 30, "growth": 4, "coulomb_model": 0}]
    show_gaps("growth model 4", largest_gaps(*both(lxcat / "siglo-2013.txt", ARGON, cases)))
    fast = plasma | {"field": 50, "angular_frequency": 1e-12, "ionization_degree": 1e-3}
    theirs, ours = both(lxcat / "siglo-2013.txt", ARGON, [fast | {"coulomb_model": model} for model in (0, 1)])
    hall = [-1e-12 / CHARGE_OVER_MASS * column(found, "^Im/Hall") for found in (theirs, ours)]
    show("|Im μ| over its bound e/(mω), models 0 and 1", bolsig=hall[0], script=hall[1])


def compare_script(path: Path, points: int | None) -> None:
    """Each program runs in a copy of the files beside the script."""
    text = path.read_text()
    if points:
        text = re.sub(r"(?m)^\d+(?=\s*/.*grid points)", str(points), text)
    with tempfile.TemporaryDirectory() as name:
        theirs, ours = Path(name) / "theirs", Path(name) / "ours"
        for folder, run in ((theirs, bolsig.execute), (ours, run_ours)):
            folder.mkdir()
            for file in filter(Path.is_file, path.parent.iterdir()):
                shutil.copy2(file, folder)
            (folder / path.name).write_text(text)
            start = time.time()
            run(folder, path.name)
            show(folder.name, seconds=time.time() - start)
        for file in sorted(ours.iterdir()):
            if file.stat().st_mtime > start and file.name not in (path.name, "bolsiglog.txt"):
                same = bolsig.skeleton(file) == bolsig.skeleton(theirs / file.name)
                gaps = largest_gaps(bolsig.read_columns(theirs / file.name), bolsig.read_columns(file))
                show_gaps(f"{file.name}, with {'the same' if same else 'ANOTHER'} layout", gaps)


SECTIONS = {
    function.__name__.replace("_", "-"): function
    for function in (
        *(agreement, terms, oscillation, microwaves, three_body, growth, excitation),
        *(recoil, weights, plateau, frequency, rotation, tables, coulomb),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    shared = Path(__file__).resolve().parents[2] / "shared" / "lxcat"
    parser.add_argument("--lxcat", type=Path, default=shared, help="the folder of the cross-section files")
    parser.add_argument("--script", type=Path, help="compare the files of this script")
    parser.add_argument("--points", type=int, help="put this on the script's lines whose comment says 'grid points'")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"unknown section {unknown.pop()}")
    if not bolsig.available():
        parser.error("set the variable BOLSIG to the path of the console program")
    if arguments.script:
        compare_script(arguments.script, arguments.points)
        return
    if not arguments.lxcat.is_dir():
        parser.error(f"there is no folder {arguments.lxcat}; docs/bolsig.md names the files that it needs")
    warnings.simplefilter("ignore", bte.PhysicsWarning)
    for name in arguments.sections or SECTIONS:
        print(f"\n== {name}", flush=True)
        SECTIONS[name](arguments.lxcat)


if __name__ == "__main__":
    main()
