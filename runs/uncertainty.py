"""Checks the first-order `uncertainty` against the spread of many gases whose cross sections are scaled at random.

    python runs/uncertainty.py FILE [--gas N2=0.79,O2=0.21] [--field 100] [--samples 1000] [--terms 2]

Each process gets its own factor from a normal law. A result agrees if the two standard deviations differ by less than
10% plus the noise of the samples. The exit status is 1 if any result does not agree.
"""

import argparse
import warnings

import numpy as np

import petscbte as bte

ALLOWED = 0.1  # for what first order leaves out
SHOWN = ("mean_energy", "mobility", "transverse_diffusion", "ionization_rate", "attachment_rate")


def values_of(result: bte.Result, names: list[str]) -> list[float]:
    rates = getattr(result, "rates", {})
    return [rates[name] if name in rates else getattr(result, name) for name in names]


def compare(gas: bte.Gas, deviation: float, count: int, seed: int, **conditions: object) -> dict[str, np.ndarray]:
    """For each result that has an uncertainty: that, the samples' relative standard deviation, and its own noise."""
    result = bte.steady(gas, uncertainty=deviation, **conditions)
    names = [name for name, spread in result.uncertainty.items() if np.isfinite(spread)]
    keys = gas.maxwellian_rates(result.mean_energy)  # of all the processes, whichever `quantities` are asked for
    processes = [name for name in result.sensitivity("mean_energy") if name in keys]
    factors = 1 + deviation * np.random.default_rng(seed).standard_normal((count, len(processes)))
    samples = []
    for row in factors:
        scaled = bte.Gas(gas.processes, gas.fractions, scale=dict(zip(processes, row, strict=True)))
        samples.append(values_of(bte.steady(scaled, **conditions), names))
    squares = (samples / np.mean(samples, axis=0) - 1) ** 2
    sampled = np.sqrt(squares.sum(axis=0) / (count - 1))
    noise = squares.std(axis=0) / (2 * sampled * np.sqrt(count))  # the standard error of a standard deviation
    table = np.column_stack([[result.uncertainty[name] for name in names], sampled, noise])
    return dict(zip(names, table, strict=True))


def report(table: dict[str, np.ndarray]) -> bool:
    """Print the main results and the one that agrees least, and return whether all agree."""
    gaps = {name: abs(first / sampled - 1) for name, (first, sampled, _) in table.items()}
    apart = [name for name, (_, sampled, noise) in table.items() if gaps[name] > ALLOWED + noise / sampled]
    worst = max(gaps, key=gaps.__getitem__)
    print(f"{'result':28}{'first order':>12}{'sampled':>10}{'noise':>8}")
    for name in dict.fromkeys([*(name for name in SHOWN if name in table), worst, *apart]):
        print("{:28}{:12.2%}{:10.2%}{:8.2%}".format(name, *table[name]))
    print(f"{len(table) - len(apart)} of {len(table)} results agree. The largest gap is {gaps[worst]:.1%}, in {worst}.")
    return not apart


def fractions(text: str) -> dict[str, float]:
    return {name: float(share or 1) for name, _, share in (part.partition("=") for part in text.split(","))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--gas", type=fractions, default="N2=0.79,O2=0.21")
    parser.add_argument("--field", type=float, default=100.0, help="in Td")
    parser.add_argument("--uncertainty", type=float, default=0.05, help="of every cross section")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--terms", default="auto")
    arguments = parser.parse_args()
    if arguments.samples < 2 or not 0 < arguments.uncertainty <= 0.2:  # more could turn a factor negative
        parser.error("give two or more --samples, and an --uncertainty above 0 and at most 0.2")
    warnings.simplefilter("ignore", bte.PhysicsWarning)
    gas = bte.Gas.from_lxcat(arguments.file, arguments.gas)
    terms = arguments.terms if arguments.terms == "auto" else int(arguments.terms)
    table = compare(gas, arguments.uncertainty, arguments.samples, arguments.seed, field=arguments.field, terms=terms)
    raise SystemExit(0 if report(table) else 1)


if __name__ == "__main__":
    main()
