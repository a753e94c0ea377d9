"""A geometry for RDKit's molecule, with the bonds and the stereochemistry that its SMILES names."""

from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import Notice
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import LONGEST_BUILT, SMILES, Nuclei
from qpcm_chem.molecule.chemistry import contacts
from qpcm_chem.molecule.chemistry.bonds import VALENCE_ELECTRONS, Bonds
from qpcm_chem.molecule.chemistry.reading import Reading

_CONFORMERS = 30
_TRIALS = 40
# RDKit's usual knowledge keeps aromatic rings flat, which a helicene or a cyclophane cannot be.
_WAYS: list[dict[str, Any]] = [
    {},
    {"useRandomCoords": True},
    {"useRandomCoords": True, "useBasicKnowledge": False, "useExpTorsionAnglePrefs": False},
]
_ELECTRONS = VALENCE_ELECTRONS | dict.fromkeys((18, 36, 54, 86), 8) | {51: 5, 83: 5}
_ELECTRONEGATIVITY = {
    9: 4.0,
    8: 3.4,
    17: 3.2,
    7: 3.0,
    35: 2.96,
    53: 2.7,
    16: 2.6,
    6: 2.5,
}  # Pauling's
_TETRAHEDRAL = (4, 12, 13, 22, 30, 31, 32, 40, 48, 49, 50, 80, 82)  # metals, with four ligands
_AS_XYZ = "Give its geometry as xyz."


class Conformer(NamedTuple):
    positions: Reals  # bohr
    is_rough: bool  # whether no force field has refined it
    cautions: list[Notice]


def lowest_conformer(molecule: Any) -> Conformer:
    """Return the lowest sound conformer in a force field, or else the first sound one."""
    from rdkit.Chem import rdForceFieldHelpers as fields
    from rdkit.Chem import rdMolDescriptors

    _require_possible_stereo(molecule)
    atoms = list(molecule.GetAtoms())
    relax: Any = None
    # A force field would bend a square or an octahedron into its own idea of that atom.
    if not any(_has_marked_shape(x) or _opposite_pairs(x) for x in atoms):
        if fields.MMFFHasAllMoleculeParams(molecule):
            relax = fields.MMFFOptimizeMoleculeConfs
        elif fields.UFFHasAllMoleculeParams(molecule):
            relax = fields.UFFOptimizeMoleculeConfs
    way = _working_way(molecule, _WAYS if relax else _WAYS[:-1])
    count = min(_CONFORMERS, 4 + 5 * rdMolDescriptors.CalcNumRotatableBonds(molecule))
    if relax is None or way is _WAYS[-1]:  # many of which are unsound
        count = _CONFORMERS
    if way is None or not _embedded(molecule, count, way):
        raise InputError(f"RDKit finds no geometry for this SMILES. {_AS_XYZ}")
    conformers, faults = list(molecule.GetConformers()), []
    if relax:
        energies = [energy for _, energy in relax(molecule, maxIters=2000)]
        conformers = [conformers[x] for x in np.argsort(energies, kind="stable")]
    for conformer in conformers:
        if (fault := _fault(molecule, conformer)) is None:
            cautions = [_open_isomer(x) for x in atoms if _is_open(x)]
            is_rough = relax is None and len(atoms) > 1
            return Conformer(conformer.GetPositions() * ANGSTROM, is_rough, cautions)
        faults.append(fault)
    raise InputError(f"RDKit builds no sound geometry for this SMILES: {faults[0]} {_AS_XYZ}")


def _has_marked_shape(atom: Any) -> bool:
    from rdkit import Chem

    return bool(atom.GetChiralTag() > Chem.ChiralType.CHI_TETRAHEDRAL_CCW)


def _opposite_pairs(atom: Any) -> list[tuple[int, int]]:
    """Return the ligands that lie opposite each other around a hypervalent atom, as in VSEPR."""
    from rdkit import Chem

    number, ligands = atom.GetAtomicNum(), list(atom.GetNeighbors())
    if number < 11 or number not in _ELECTRONS or len(ligands) < 2 or _has_marked_shape(atom):
        return []
    given = [x for x in atom.GetBonds() if x.GetBondType() == Chem.BondType.DATIVE]
    left = _ELECTRONS[number] - atom.GetFormalCharge() - atom.GetTotalValence() - 2 * len(given)
    if (pairs := len(ligands) + left // 2) < 5:
        return []
    if pairs > 6:
        raise InputError(
            f"the shape of the hypervalent {atom.GetSymbol()}{atom.GetIdx() + 1} is not known. "
            + _AS_XYZ
        )
    # The most electronegative ligands are axial, unless a double bond holds them.
    ranks = {
        bond.GetOtherAtomIdx(atom.GetIdx()): (
            bond.GetBondTypeAsDouble(),
            -_ELECTRONEGATIVITY.get(bond.GetOtherAtom(atom).GetAtomicNum(), 2),
        )
        for bond in atom.GetBonds()
    }
    order = sorted(ranks, key=ranks.__getitem__)
    return list(zip(order[::2], order[1::2], strict=False))[: 1 if pairs == 5 else 3]


def _is_open(atom: Any) -> bool:
    """Tell whether an atom's ligands may lie in several ways, of which the SMILES names none."""
    number, ligands = atom.GetAtomicNum(), [x.GetAtomicNum() for x in atom.GetNeighbors()]
    if len(ligands) < 4 or _has_marked_shape(atom):
        return False
    if number in _ELECTRONS:
        return (
            len(_opposite_pairs(atom)) > 1 and max(map(ligands.count, ligands)) < len(ligands) - 1
        )
    is_held = len(ligands) == 4 and (number in _TETRAHEDRAL or _chelate_rings(atom) >= 3)
    return not is_held


def _open_isomer(atom: Any) -> Notice:
    return Notice(
        "open_isomer",
        "The SMILES does not say how the ligands lie around "
        f"{atom.GetSymbol()}{atom.GetIdx() + 1}, and one arrangement is taken. Check the geometry, "
        "or choose with a mark such as @SP1 or @OH1, or give it as xyz.",
    )


def _chelate_rings(atom: Any) -> int:
    """Count the pairs of an atom's ligands that a short path joins, as in a chelate."""
    from rdkit import Chem

    rest = Chem.RWMol(atom.GetOwningMol())
    ligands = [x.GetIdx() for x in atom.GetNeighbors()]
    for ligand in ligands:
        rest.RemoveBond(atom.GetIdx(), ligand)
    steps = Chem.GetDistanceMatrix(rest, force=True)
    return sum(steps[x, y] <= 5 for x in ligands for y in ligands if x < y)


def _require_possible_stereo(molecule: Any) -> None:
    """Refuse stereocentres that their rings cannot have, on which RDKit would spend minutes.

    Each system of fused or bridged rings is tried by itself, with a stub for each side chain.
    """
    from rdkit import Chem

    systems: list[set[int]] = []
    for ring in (set(x) for x in molecule.GetRingInfo().AtomRings() if len(x) < 10):
        fused = [x for x in systems if len(x & ring) > 1]
        systems = [x for x in systems if x not in fused] + [ring.union(*fused)]
    for atoms in systems:
        centres = [x + 1 for kind, x in _labels(molecule) if kind == "atom" and x in atoms]
        if len(centres) < 2:
            continue
        leaving = [
            bond.GetIdx()
            for bond in molecule.GetBonds()
            if (bond.GetBeginAtomIdx() in atoms) != (bond.GetEndAtomIdx() in atoms)
        ]
        cut, members = Chem.FragmentOnBonds(molecule, leaving), list[tuple[int, ...]]()
        parts = Chem.GetMolFrags(cut, True, False, fragsMolAtomMapping=members)
        core = next(x for x, own in zip(parts, members, strict=True) if min(atoms) in own)
        for stub in (x for x in core.GetAtoms() if x.GetAtomicNum() == 0):
            stub.SetAtomicNum(6)
        Chem.SanitizeMol(core, catchErrors=True)
        if _working_way(core) is not None:
            continue
        Chem.RemoveStereochemistry(core)
        if _working_way(core) is not None:
            raise InputError(
                f"no geometry has the stereochemistry that the SMILES gives atoms {centres}, as "
                "when two bridgeheads contradict each other. Check their @ marks, or remove them."
            )


def _working_way(molecule: Any, ways: list[dict[str, Any]] = _WAYS) -> dict[str, Any] | None:
    """Return the first of these settings that gives a conformer in a few trials, if any does."""
    return next((x for x in ways if _embedded(molecule, 1, x | {"maxIterations": _TRIALS})), None)


def _embedded(molecule: Any, count: int, way: dict[str, Any]) -> bool:
    from rdkit.Chem import rdDistGeom

    settings: Any = rdDistGeom.ETKDGv3()
    for name, value in ({"randomSeed": 1} | way).items():
        setattr(settings, name, value)
    with suppress(RuntimeError):  # from bounds that contradict each other
        if any(map(_opposite_pairs, molecule.GetAtoms())):
            settings.SetBoundsMat(_bounds(molecule))
        rdDistGeom.EmbedMultipleConfs(molecule, count, settings)
    return bool(molecule.GetNumConformers())


def _bounds(molecule: Any) -> Reals:
    """Return RDKit's upper and lower bounds on distances, with the angles of hypervalent atoms."""
    from rdkit.Chem import rdDistGeom

    bounds = rdDistGeom.GetMoleculeBoundsMatrix(molecule, doTriangleSmoothing=False)
    for atom in molecule.GetAtoms():
        opposite, centre = _opposite_pairs(atom), atom.GetIdx()
        ligands = sorted(x.GetIdx() for x in atom.GetNeighbors()) if opposite else []
        for pair in combinations(ligands, 2):
            is_equatorial = len(opposite) == 1 and not set(pair) & set(opposite[0])
            angle = 175 if set(pair) in map(set, opposite) else 115 if is_equatorial else 90
            a, b = (bounds[min(x, centre), max(x, centre)] for x in pair)
            apart = np.sqrt(a**2 + b**2 - 2 * a * b * np.cos(np.radians(angle)))
            bounds[pair], bounds[pair[::-1]] = apart + 0.05, apart - 0.1
    return bounds


def _fault(molecule: Any, conformer: Any) -> str | None:
    """Say how a conformer fails a file's check of distances, or differs from its SMILES."""
    from rdkit import Chem

    numbers = np.array([x.GetAtomicNum() for x in molecule.GetAtoms()])
    if len(numbers) < 2:
        return None
    reading = Reading(Nuclei(numbers, conformer.GetPositions() * ANGSTROM, file_format=SMILES))
    bonds, named = Bonds(reading.nuclei), Chem.GetAdjacencyMatrix(molecule) > 0
    if fault := contacts.overlap(reading, bonds):
        return fault.partition(". ")[0] + "."
    reach = np.where(np.outer(numbers == 6, numbers == 6), 1.05, 1.2)  # cages bring carbons close
    reach[bonds.coordinate] = LONGEST_BUILT
    if len(wrong := np.argwhere((bonds.stretch < reach) & ~named)):
        return f"{reading.named(wrong[0])} touch, with no bond."
    if len(wrong := np.argwhere((bonds.stretch >= LONGEST_BUILT) & named)):
        return f"the bond of {reading.named(wrong[0])} is broken."
    built = Chem.Mol(molecule, confId=conformer.GetId())
    Chem.AssignStereochemistryFrom3D(built)
    if any(_labels(molecule).get(key, sense) != sense for key, sense in _labels(built).items()):
        return "it inverts a stereocentre or a double bond."
    return None


def _labels(molecule: Any) -> dict[tuple[str, int], Any]:
    """Return the sense of each tetrahedral centre and double bond that has one."""
    from rdkit import Chem

    senses = Chem.ChiralType.CHI_TETRAHEDRAL_CW, Chem.ChiralType.CHI_TETRAHEDRAL_CCW
    atoms = {("atom", x.GetIdx()): x.GetChiralTag() for x in molecule.GetAtoms()}
    bonds = {("bond", x.GetIdx()): x.GetStereo() for x in molecule.GetBonds()}
    return {k: x for k, x in atoms.items() if x in senses} | {
        k: x for k, x in bonds.items() if x in (Chem.BondStereo.STEREOE, Chem.BondStereo.STEREOZ)
    }
