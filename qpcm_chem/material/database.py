"""The data of refractiveindex.info: its pages, and YAML files in their format."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qpcm_chem.base import files
from qpcm_chem.base.errors import InputError, blaming
from qpcm_chem.material.catalogue import Page, find_page, plain_text
from qpcm_chem.material.tabulated import FEWEST_ROWS
from qpcm_chem.material.withdrawn import RENAMED, WITHDRAWN, former_page, withdrawn_page
from qpcm_chem.tables.axes import TO_EV
from qpcm_chem.tables.optical import Series, complete, to_series

_COLUMNS = {"tabulated nk": ["n", "k"], "tabulated n": ["n"], "tabulated k": ["k"]}


def look_up(name: str, built_in: Iterable[str]) -> tuple[str, Series, str]:
    """Return the full name, data and reference of "book/page" or "shelf/book/page"."""
    if (former := former_page(name)) in WITHDRAWN:
        series, reference = withdrawn_page(former)
    else:
        name, series, reference = _read_page(*find_page(RENAMED.get(former or "", name), built_in))
    return former or name, series, plain_text(reference).split("[Calculation script")[0].strip()


def _read_page(name: str, page: Page) -> tuple[str, Series, str]:
    text = files.read_text(page.path)
    with blaming(name):
        content = _loaded(text)
        series = _tables(text, [x for x in content["DATA"] if x["type"] in _COLUMNS])
        if any(entry["type"] not in _COLUMNS for entry in content["DATA"]):
            series = _formula(page) | series
        if "n" not in series:
            raise InputError("this entry has k but no n. Choose another.")
    if "k" not in series or not series["k"][1].any():
        series["k"] = series["n"][0], np.zeros_like(series["n"][0])
    elif 1 < len(series["k"][0]) < FEWEST_ROWS <= len(series["n"][0]):
        energies, k = (column[np.argsort(series["k"][0])] for column in series["k"])
        denser = np.union1d(energies, np.linspace(energies[0], energies[-1], FEWEST_ROWS))
        series["k"] = denser, np.interp(denser, energies, k)
    return name, series, content.get("REFERENCES", "")


def read_yaml(text: str) -> Series:
    entries = _loaded(text)["DATA"]
    if not all(x["type"] in _COLUMNS and isinstance(x.get("data"), str) for x in entries):
        raise InputError(
            "only tabulated data can be read from a file. For a formula, give the entry's "
            'name instead, such as name = "Au/Johnson".'
        )
    return complete(_tables(text, entries), may_be_clear=True)


def _loaded(text: str) -> dict[str, Any]:
    import yaml

    try:
        content = yaml.load(text, yaml.BaseLoader)  # every value stays text
        if all(isinstance(entry["type"], str) for entry in content["DATA"]):
            return content
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: this is not valid YAML ({error.problem}).") from None
    except (yaml.YAMLError, KeyError, TypeError, ValueError, AttributeError, RecursionError):
        pass
    raise InputError("it has no DATA list, as refractiveindex.info's files have.")


def _tables(text: str, entries: list[dict[str, str]]) -> Series:
    series: Series = {}
    for entry in entries:
        if rows := [line.split() for line in entry["data"].split("\n") if line.strip()]:
            before = text[: max(text.find(entry["data"].strip().split("\n")[0]), 0)]
            numbered = list(enumerate(rows, before.count("\n") + 1))
            series |= to_series(numbered, ["wavelength_um", *_COLUMNS[entry["type"]]])
    return series


def _formula(page: Page) -> Series:
    from refractiveindex import RefractiveIndexMaterial

    try:
        with np.errstate(all="ignore"):
            entry = RefractiveIndexMaterial(*page.key)
    except IndexError:
        raise InputError("this entry's formula lacks a coefficient. Choose another.") from None
    shortest, longest = entry.get_wl_range(unit="um", quantity="n")
    wavelengths = np.geomspace(shortest, longest, 500)
    with np.errstate(invalid="ignore"):
        index = entry.get_refractive_index(wavelengths, unit="um") * np.ones_like(wavelengths)
    if not np.isfinite(index).all():
        raise InputError("this entry has gaps in its data. Choose another.")
    return {"n": (TO_EV["wavelength_um"](wavelengths), index)}
