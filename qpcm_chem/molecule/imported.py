"""States from other programs' files: transition densities on a grid, or charges on the atoms."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, blaming, log
from qpcm_chem.base.notices import Notice
from qpcm_chem.electronic.nuclei import Nuclei, formula
from qpcm_chem.molecule.charges import SiteCharges
from qpcm_chem.molecule.chemistry.check import checked_skeleton
from qpcm_chem.molecule.chemistry.reading import Reading
from qpcm_chem.molecule.coarsening import beyond_the_box, coarsened
from qpcm_chem.molecule.formats import without_ghosts
from qpcm_chem.molecule.readers.atomic_charges import read_charges
from qpcm_chem.molecule.readers.cube import Cube, is_cube, read_cube
from qpcm_chem.molecule.states import States

_NO_TRANSITION = 0.05  # net charge, over the sum of the charges' sizes
_NOTICEABLE = 0.01  # of a dipole
_COARSE_STEP = 0.4  # bohr
_SAME_PLACE = 0.01  # bohr


class _Transition(NamedTuple):
    nuclei: Nuclei
    sites: Reals  # x, y, z and the width
    charges: Reals
    net_charge: float
    cautions: list[Notice]


def imported_states(
    paths: list[Path], energies: Reals, scales: Reals, geometry: Nuclei | None
) -> States:
    """Return the states whose transitions are in these files, one file for each."""
    found = []
    for path, scale in zip(paths, scales, strict=True):
        with blaming(path):
            found.append(own := _transition(path, scale, geometry))
            _require_same(own.nuclei, geometry or found[0].nuclei, "xyz" if geometry else paths[0])
    sites, place = np.unique(np.vstack([x.sites for x in found]), axis=0, return_inverse=True)
    charges = np.zeros((len(found), len(sites)))
    state = np.repeat(np.arange(len(found)), [len(x.charges) for x in found])
    np.add.at(charges, (state, place.ravel()), np.concatenate([x.charges for x in found]))
    net = np.array([x.net_charge for x in found])
    model = SiteCharges(sites[:, :3], sites[:, 3], charges, net)
    for path, dipole in zip(paths, charges @ model.sites, strict=True):
        log.info("%s: transition dipole %.4g a.u.", path.name, np.linalg.norm(dipole))
    nuclei = geometry or found[0].nuclei
    facts = {
        "level": f"imported transitions of {formula(nuclei.numbers)}",
        "warnings": [
            x.about(p.name) for p, own in zip(paths, found, strict=True) for x in own.cautions
        ],
    }
    return States(Nuclei(nuclei.numbers, nuclei.positions), energies, model, facts)


def _transition(path: Path, scale: float, geometry: Nuclei | None) -> _Transition:
    text = files.decode(files.read_bytes(path, checks.MAX_MESH_BYTES))
    cautions: list[Notice] = []
    if cube := read_cube(text) if is_cube(text) else None:
        nuclei = cube.nuclei
        _require_density(cube, scale)
        sites, charges = coarsened(cube)
    else:
        nuclei, charges = read_charges(text, geometry)
        sites = np.column_stack([nuclei.positions, np.zeros(len(charges))])
    if nuclei is not geometry:
        nuclei = checked_skeleton(without_ghosts(Reading(nuclei)), path.name, None)
    net, sizes = float(charges.sum()), np.abs(charges)
    if not sizes.any():
        raise InputError("it is zero everywhere, as a triplet's is. Leave this state out.")
    if abs(net) > _NO_TRANSITION * sizes.sum():
        raise InputError(
            f"its net charge is {net:.3g}, but that of a transition is zero. It may be a state's "
            "own density, include the nuclei, or be on too coarse or too small a grid."
        )
    charges, weights = charges - net * sizes / sizes.sum(), sizes / sizes.sum()
    offsets = sites[:, :3] - weights @ sites[:, :3]
    reach = np.sqrt(weights @ (offsets**2).sum(axis=1))
    # A dark state couples by its higher moments, so its errors are measured against those.
    dipole = max(np.linalg.norm(charges @ offsets), 0.1 * sizes.sum() * reach)
    if abs(net) * reach > _NOTICEABLE * dipole:
        cautions.append(
            Notice(
                "net_charge",
                "a net charge of {charge:.2g} was removed, which leaves the coupling uncertain by "
                "about {error:.0%}. Use {_remedy}",
                charge=net,
                error=abs(net) * reach / dipole,
                _remedy="a finer, wider grid." if cube else "more digits.",
            )
        )
    if cube and (lost := beyond_the_box(cube) / dipole) > _NOTICEABLE:
        cautions.append(
            Notice(
                "cube_box",
                "the box cuts off about {error:.0%} of the transition dipole. Leave 6 bohr around "
                "the atoms, and more with diffuse functions.",
                error=lost,
            )
        )
    if cube and (step := np.linalg.norm(cube.steps, axis=1).max()) > _COARSE_STEP:
        cautions.append(
            Notice(
                "cube_step",
                "a step of {step_bohr:.2f} bohr can put the coupling several percent off. Use "
                "0.25 or less.",
                step_bohr=step,
            )
        )
    return _Transition(nuclei, sites, scale * charges, scale * net, cautions)


def _require_density(cube: Cube, scale: float) -> None:
    """Refuse an orbital, whose square integrates to 1, or to less if the box cuts it off.

    The integral of |ρ| is about √2 at most for a transition, and several times that for an orbital.
    """
    volume = abs(np.linalg.det(cube.steps))
    square, size = (cube.values**2).sum() * volume, np.abs(cube.values).sum() * volume
    too_large = size * min(abs(scale), 1) > (3 if cube.says_orbital else 6)
    if abs(square - 1) < 0.05 or (too_large and (cube.says_orbital or 0.1 < square < 1)):
        header = "its header says so, " * cube.says_orbital
        raise InputError(
            f"it is an orbital and not a transition density: {header}its square integrates to "
            f"{square:.2f}, and its size to {size:.1f}, where a transition's is under 3."
        )
    inside = np.linalg.solve(cube.steps.T, (cube.nuclei.positions - cube.origin).T).T
    if (inside < 0).any() or (inside > np.array(cube.values.shape) - 1).any():
        raise InputError("some atoms lie outside its grid. Use a larger box, all in bohr.")


def _require_same(own: Nuclei, first: Nuclei, source: object) -> None:
    # Published charges often leave the hydrogens out.
    kept = first.numbers > (0 if 1 in own.numbers else 1)
    if not np.array_equal(own.numbers, first.numbers[kept]):
        raise InputError(f"its atoms are not those of {source}.")
    if np.abs(own.positions - first.positions[kept]).max() > _SAME_PLACE:
        raise InputError(
            f"its atoms do not lie where those of {source} do. Programs often turn a molecule, so "
            "take all from one calculation."
        )
