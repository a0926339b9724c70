"""Names a file that holds no cross sections as what it is."""

from __future__ import annotations

import re

from .block import OtherKind

# The first sign that is found in the file tells its kind.
_SIGNS = {
    r"^[ \t]*READCOLLISIONS\b": "it is a BOLSIG+ script. Give the file that its READCOLLISIONS names",
    r"^[ \t]*(electron-collisions|collisions|cross[-_]sections?|phases|reactions):[ \t]*$": (
        "it is YAML, as Cantera's input is, but has no phases. Give the mechanism that uses it"
    ),
    r'^[ \t"]*(workingConditions|electronKinetics)"?:': "it is a LoKI setup. Give the files that its LXCatFiles names",
    r"^COLUMNS:[^|\n]{0,80}(\(Td\)|field)": "it holds swarm data, against the field. Download cross sections instead",
    r"Electric field / N \(Td\)": "it holds results of BOLSIG+. Give the cross sections that it read",
    r"^SPECIES:(?![ \t]*e[ \t]*/)[^/\n]{1,80}/": "its data are for ions, not for electrons",
    r"^[ \t]*((cross_sections|field)[ \t]*=|\[\[process\]\])": "it is a case file. Give it to a solver with --case",
    r'^[ \t"]*[\d.][\d.,eEdD+-]{0,30}[ \t,;"]{1,30}[\d.][\d.,]{0,30}[eEdD]-\d': (
        "it has rows of numbers, but no keyword such as ELASTIC. If it is one table of two columns, "
        "give its kind and target under [[process]] in a case file, and that with --case"
    ),
}


def other_kind(path: str, text: str, otherwise: str) -> OtherKind:
    """The refusal of a file without cross sections."""
    found = (kind for sign, kind in _SIGNS.items() if re.search(sign, text, re.MULTILINE))
    return OtherKind(f"{path} holds no cross sections: {next(found, otherwise)}")
