"""Small cross-section files with invented numbers."""

import warnings
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import petscbte as bte
from petscbte.gas.collisions import prepare

# The keywords stand on lines 1, 10, 20 and 30.
CLEAN = """ELASTIC
Ar
1.5e-5
-----
0.0 6.0e-20
10.0 8.0e-20
1000.0 2.0e-20
-----

EXCITATION
Ar -> Ar*
11.5
COMMENT: all levels
-----
11.5 0.0
20.5 5.0e-21
1000.0 1.0e-21
-----

IONIZATION
Ar -> Ar^+
15.8
-----
15.8 0.0
30.0 1.5e-20
100.0 2.5e-20
1000.0 9.0e-21
-----

ATTACHMENT
Ar -> Ar^-
-----
2.0 0.0
4.0 1.0e-23
6.0 0.0
-----
"""
NEON = CLEAN.replace("Ar", "Ne").replace("6.0e-20", "1.0e-20")


def block(keyword: str, species: str, parameter: object, rows) -> str:
    table = "".join(f"{energy!r}\t{value!r}\n" for energy, value in rows)
    return f"{keyword}\n{species}\n{parameter}\n-----\n{table}-----\n\n"


def _molecule(name: str, mass_ratio: float, size: float, vibration: float, ionization: float) -> str:
    processes = [
        ("ELASTIC", name, mass_ratio, [(0, 0.4), (2, 1.2), (20, 1), (1000, 0.1)]),
        ("EXCITATION", f"{name} -> {name}(v1)", vibration, [(vibration, 0), (2, 0.05), (5, 0)]),
        ("EXCITATION", f"{name} -> {name}*", 7.0, [(7, 0), (20, 0.15), (1000, 0.02)]),
        ("IONIZATION", f"{name} -> {name}^+", ionization, [(ionization, 0), (100, 0.25), (1000, 0.1)]),
    ]
    return "".join(block(*head, [(energy, size * value) for energy, value in rows]) for *head, rows in processes)


AIR = (
    _molecule("N2", 2e-5, 1e-19, 0.3, 15.6)
    + _molecule("O2", 1.7e-5, 7e-20, 0.2, 12.1)
    + block("ATTACHMENT", "O2 -> O^-", "", [(4, 0), (6.5, 1e-22), (9, 0)])
)


def database(name: str, text: str) -> str:
    return f"xxxxxxxx\nDATABASE: {name} database\nHOW TO REFERENCE: {name} et al.\nxxxxxxxx\n\n{text}\n"


def edit(old: str, new: str, text: str = CLEAN) -> str:
    assert old in text
    return text.replace(old, new, 1)


def write(content: str | bytes, name: str = "gas.txt") -> str:
    """Write a file in the working folder."""
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def read(content: str | bytes, fractions="Ar", **how) -> bte.Gas:
    return bte.Gas.from_lxcat(write(content), fractions, **how)


def contents(gas: bte.Gas) -> list[tuple]:
    """Each process's name, parameter, energies and values."""
    return [
        (
            process.name,
            getattr(process, "mass_ratio", getattr(process, "energy_loss", None)),
            process.cross_section.nodes.tolist(),
            process.cross_section.values.tolist(),
        )
        for process in gas.processes
    ]


_SCRAPS = (
    *(bytes([byte]) for byte in b"\n\r\t \"'#,;.-+=()[]{}<>/\\019eE\x00\x1b\xff"),
    *(b"", b"nan", b"inf", b"1e308", b"1e-320", b"9" * 400, b"-----\n", b"->", b"<->", b"\xff\xfe", b"\xc2\xb2"),
    *(b"\nELASTIC\n", b"\nROTATION\n", b"\nDATABASE:", b"true", b"auto"),
)


@st.composite
def damaged(draw, text: str) -> bytes:
    """`text` with a few stretches deleted, overwritten or moved."""
    content, random = text.encode(), draw(st.randoms(use_true_random=True))
    for _ in range(draw(st.integers(1, 3))):
        start, source = (random.randint(0, len(content)) for _ in range(2))
        end = start + random.choice([0, 0, 1, 1, 3, 10, 100])
        scrap = content[source : source + 30] if random.random() < 0.1 else draw(st.sampled_from(_SCRAPS))
        content = content[:start] + scrap + content[end:]
    return content


def loki(keyword: str, group: str, lower: str, upper: str, parameters: str, rows, kind: str = "") -> str:
    """A block as LoKI has it, with its states in a comment's brackets. `keyword` may be empty."""
    kind = kind or keyword.title()
    arrow = "<->" if kind in ("Vibrational", "Rotational") else "->"
    header = (
        f"SPECIES: e / {group}\nPROCESS: E + {group} {arrow} E + {upper}, {kind}\nPARAM.:  {parameters}\n"
        f"COMMENT: [e + {lower} {arrow} e + {upper}, {kind}] Invented.\nCOLUMNS: Energy (eV) | Cross section (m2)"
    )
    return block(keyword, header, "", rows).replace("\n\n-----", "\n-----").lstrip()


def rising(loss: float, size: float = 1e-20) -> list[tuple[float, float]]:
    return [(loss, 0), (loss + 1, size), (1000, size)]


def told(gas: bte.Gas, **conditions) -> str:
    """Every warning that a solve of this gas would repeat, a line each."""
    cases, collisions = prepare(gas, {"field": 1} | conditions)
    return "\n".join([*gas._warnings, *collisions.doubts(cases)])


def in_gas(gas: bte.Gas, energies, **conditions) -> dict[str, np.ndarray]:
    """Each collision's cross section in 1e-20 m², times the share of the gas that it acts on."""
    cases, collisions = prepare(gas, {"field": 1} | conditions)
    weights = collisions.weights(cases)[0, collisions.channel_of]
    sigma = collisions.cross_sections(np.array(energies, dtype=float))[0] / 1e-20
    return dict(zip(collisions.names, weights[:, None] * sigma, strict=True))


def solved(gas: bte.Gas, field: float = 50, **conditions) -> bte.Result:
    """The two-term steady state, whatever it warns of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bte.PhysicsWarning)
        return bte.steady(gas, field=field, terms=2, **conditions)


FLAT = block("ELASTIC", "M", 1e-4, [(0, 5e-20), (1000, 5e-20)])
LEVELS = (0.0, 0.25, 0.48, 0.69)  # eV
LADDER = (
    loki("ELASTIC", "M", "M(X)", "M(X)", "m/M = 1e-4", [(0, 5e-20), (1000, 5e-20)])
    + loki("IONIZATION", "M", "M(X)", "M(+,X)", "E = 9 eV", rising(9))
    + "".join(
        loki(
            "VIBRATIONAL",
            "Molecule",
            f"M(X,v={low})",
            f"M(X,v={high})",
            f"E = {LEVELS[high] - LEVELS[low]:.2f} eV, g1/g0 = 1",
            rising(round(LEVELS[high] - LEVELS[low], 2), 2e-21 * (low + 1) / (high - low)),
        )
        for low, high in ((0, 1), (0, 2), (1, 2), (2, 3))
    )
)
