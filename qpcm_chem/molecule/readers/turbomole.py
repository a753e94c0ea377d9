"""Turbomole's coord file, with the charge and spin that xtb adds to it."""

import re

import numpy as np

from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.readers.support import (
    chosen,
    known_element,
    not_an_atom,
    numbered,
    numbers,
    split_at,
)

MARK = r"(?m)^[ \t]*\$coord\b"


def read_turbomole(text: str, frame: int | None) -> Reading:
    if re.search(r"(?m)^\s*\$(periodic\s+[123]|coord\b.*\b(frac|file))", text):
        raise InputError("it is periodic, or its atoms are in another file. Give one molecule.")
    lines = split_at(chosen(split_at(numbered(text), MARK[4:])[1:], frame), r"\s*\$")[0]
    atomic, positions = [], []
    for line in lines:
        if not (words := line[1].partition("#")[0].split()):
            continue
        if len(words) < 4:
            raise not_an_atom(line)
        atomic.append(0 if words[3].lower() == "q" else known_element(line, words[3]))
        positions.append(numbers(line, words, 3))
    charge, spin = (
        re.search(
            rf"(?m)^\s*(?:\$eht\b.*\b{inline}\s*=\s*|\$?{group}[ =]+)([+-]?\d{{1,3}})\b", text
        )
        for inline, group in (("charge", "chrg"), ("unpaired", "(?:spin|uhf)"))
    )
    scale = ANGSTROM if re.search(MARK + r".*\bangs", text) else 1.0
    nuclei = Nuclei(
        np.array(atomic),
        scale * np.array(positions),
        int(charge[1]) if charge else None,
        int(spin[1]) if spin else None,
    )
    return Reading(nuclei)
