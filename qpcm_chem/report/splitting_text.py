"""The text that is printed of two polariton branches."""

import math
from collections.abc import Mapping

from qpcm_chem.report.photon_text import photon_text
from qpcm_chem.results.summary import EnsembleSummary, Row

_NONE = "none: that plasmon is not shared by two branches inside the spectrum"
_UNEXPLAINED = 1.05  # ratio of the splitting to the most that two oscillators give


def coat_text(ensemble: EnsembleSummary, detuning_mev: float, in_nm: bool) -> list[str]:
    if (splitting := ensemble["splitting_mev"]) is None:
        return [_NONE]
    if "branches" not in ensemble:  # as in older results
        return [f"{splitting:.1f} meV"]
    lines = [_branches_text(ensemble["branches"], detuning_mev, in_nm)]
    most = math.hypot(2 * (ensemble["collective_coupling_mev"] or 0), detuning_mev)
    if splitting > _UNEXPLAINED * most:
        shift, spread = ensemble.get("band_shift_mev"), ensemble.get("band_spread_mev")
        cause = "the width of the dye's band, and from the molecules' shifts of each other"
        if shift is not None:
            cause = (
                f"the molecules' own exciton band, centred {shift:+z.0f} meV from the free line "
                f"and spread over ±{spread:.0f} meV"
            )
        lines += [
            f"two oscillators with that coupling and detuning split by {most:.0f} meV at most",
            f"the rest comes from {cause}",
        ]
    return lines


def shell_text(polaritons: Row, in_nm: bool) -> list[str]:
    exciton, plasmon = polaritons["exciton_ev"], polaritons["plasmon_ev"]
    bare = (
        f"the dye's line is at {photon_text(exciton, in_nm)}, and the plasmon without it at "
        + photon_text(plasmon, in_nm)
    )
    if not polaritons["branches"]:
        return [_NONE, bare]
    lines = [_branches_text(polaritons["branches"], 1e3 * (exciton - plasmon), in_nm), bare]
    if third := polaritons["dye_mode_ev"]:
        lines.append(f"a third mode, at {photon_text(third, in_nm)}, is mostly the dye's own")
    return lines


def _branches_text(branches: list[Row], detuning_mev: float, in_nm: bool) -> str:
    lower, upper = branches
    splitting = 1e3 * (upper["energy_ev"] - lower["energy_ev"])
    width = (lower["width_mev"] + upper["width_mev"]) / 2
    first, second = (photon_text(x["energy_ev"], in_nm) for x in branches)
    return (
        f"{splitting:.1f} meV, between branches at {first.removesuffix(' eV')} and {second}, "
        f"with a bare detuning of {detuning_mev:z.0f} meV"
        + (f"; under their mean width of {width:.0f} meV" if splitting < width else "")
    )


def anticrossing_text(held: Mapping[str, str], facts: Row) -> list[str]:
    """Describe one of the `anticrossings` of scan.json, in which other keys are `held`."""
    splitting, width = facts["rabi_splitting_mev"], facts["mean_width_mev"]
    where = "".join(f"{key} = {value}: " for key, value in held.items())
    verdict = "over" if splitting > width else "not strong coupling, since it is under"
    lines = [
        f"{where}{'' if facts['is_minimum'] else 'at most '}{splitting:.1f} meV, the least "
        f"distance of the branches, at a bare detuning of {facts['detuning_mev']:z.0f} meV",
        f"that is {verdict} their mean width of {width:.0f} meV",
    ]
    if (at_zero := facts["at_zero_detuning_mev"]) is not None:
        lines[-1] += f"; at zero detuning they are {at_zero:.1f} meV apart"
    seen = [
        f"{x:.1f} meV in {name}"
        for name in ("extinction", "scattering")
        if (x := facts[f"{name}_splitting_mev"]) is not None
    ]
    lines += [f"their peaks come as near as {' and '.join(seen)}"] if seen else []
    if third := facts["dye_mode_ev"]:
        lines.append(f"a third mode, near {third:.3f} eV, is mostly the dye's own, and no branch")
    return lines
