"""A geometry for RDKit's molecule, with the bonds and the stereochemistry that its SMILES names."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import SMILES, Nuclei
from qpcm_chem.molecule.chemistry import contacts
from qpcm_chem.molecule.chemistry.bonds import VALENCE_ELECTRONS, Bonds, is_metal
from qpcm_chem.molecule.chemistry.reading import Reading

_CONFORMERS = 30
_TRIALS = 40
# RDKit's usual knowledge keeps aromatic rings flat, which a helicene or a cyclophane cannot be.
_WAYS: list[dict[str, Any]] = [
    {},
    {"useRandomCoords": True},
    {"useRandomCoords": True, "useBasicKnowledge": False, "useExpTorsionAnglePrefs": False},
]
_NOBLE_ELECTRONS = dict.fromkeys((18, 36, 54, 86), 8)
_HEAVY_ELECTRONS = {51: 5, 83: 5}
_AS_XYZ = "Give its geometry as xyz."


class Conformer(NamedTuple):
    positions: Reals  # bohr
    is_rough: bool  # whether no force field has refined it
    cautions: list[str]


def lowest_conformer(molecule: Any) -> Conformer:
    """Return the lowest sound conformer in a force field, or else the first sound one."""
    from rdkit import Chem
    from rdkit.Chem import rdForceFieldHelpers as fields

    cautions = [x for atom in molecule.GetAtoms() if (x := _settled_centre(atom))]
    _embed(molecule)
    # A force field would bend a square or an octahedron into its own idea of that atom.
    tetrahedral = Chem.ChiralType.CHI_TETRAHEDRAL_CCW
    has_shape = any(x.GetChiralTag() > tetrahedral for x in molecule.GetAtoms())
    energies = []
    if not has_shape and fields.MMFFHasAllMoleculeParams(molecule):
        energies = fields.MMFFOptimizeMoleculeConfs(molecule, maxIters=2000)
    elif not has_shape and fields.UFFHasAllMoleculeParams(molecule):
        energies = fields.UFFOptimizeMoleculeConfs(molecule, maxIters=2000)
    conformers, faults = list(molecule.GetConformers()), []
    for index in np.argsort([x for _, x in energies] or range(len(conformers)), kind="stable"):
        if (fault := _fault(molecule, conformers[index])) is None:
            is_rough = not energies and molecule.GetNumAtoms() > 1
            return Conformer(conformers[index].GetPositions() * ANGSTROM, is_rough, cautions)
        faults.append(fault)
    raise InputError(f"RDKit builds no sound geometry for this SMILES: {faults[0]} {_AS_XYZ}")


def _settled_centre(atom: Any) -> str | None:
    """Make a hypervalent atom octahedral, or refuse it. Return a caution for a metal's isomers."""
    from rdkit import Chem

    if atom.GetChiralTag() > Chem.ChiralType.CHI_TETRAHEDRAL_CCW:
        return None
    number, partners = atom.GetAtomicNum(), atom.GetDegree()
    name = f"{atom.GetSymbol()}{atom.GetIdx() + 1}"
    if electrons := (VALENCE_ELECTRONS | _NOBLE_ELECTRONS | _HEAVY_ELECTRONS).get(number):
        lone_pairs = (electrons - atom.GetFormalCharge() - atom.GetTotalValence()) // 2
        lone_pairs -= sum(  # which a ligand gives to its metal
            x.GetBondType() == Chem.BondType.DATIVE and x.GetBeginAtomIdx() == atom.GetIdx()
            for x in atom.GetBonds()
        )
        if number < 11 or partners < 2 or partners + lone_pairs < 5:
            return None
        if (partners, lone_pairs) != (6, 0):
            raise InputError(
                f"no force field here knows the shape of the hypervalent {name}. {_AS_XYZ}"
            )
        atom.SetChiralTag(Chem.ChiralType.CHI_OCTAHEDRAL)
        atom.SetIntProp("_chiralPermutation", 1)
        ligands = [x.GetAtomicNum() for x in atom.GetNeighbors()]
        is_open = max(map(ligands.count, ligands)) < 5
    else:
        # These are tetrahedral with four ligands, and a macrocycle holds a metal in its plane.
        is_plain = partners == 4 and (number in (12, 13, 30, 31, 32, 48, 49, 50, 82))
        in_rings = sum(x.IsInRing() for x in atom.GetBonds())
        is_held = in_rings == partners == 4 and _chelate_rings(atom) >= 3
        is_open = bool(is_metal(np.array(number))) and partners >= 4 and not (is_plain or is_held)
    caution = (
        f"The SMILES does not say how the ligands lie around {name}, and one arrangement is taken. "
        "Check the geometry, or choose with a mark such as @SP1 or @OH1, or give it as xyz."
    )
    return caution if is_open else None


def _chelate_rings(atom: Any) -> int:
    """Count the pairs of an atom's ligands that a short path joins, as in a chelate."""
    from rdkit import Chem

    rest = Chem.RWMol(atom.GetOwningMol())
    ligands = [x.GetIdx() for x in atom.GetNeighbors()]
    for ligand in ligands:
        rest.RemoveBond(atom.GetIdx(), ligand)
    steps = Chem.GetDistanceMatrix(rest, force=True)
    return sum(steps[x, y] <= 5 for x in ligands for y in ligands if x < y)


def _embed(molecule: Any) -> None:
    from rdkit.Chem import rdMolDescriptors

    _require_possible_stereo(molecule)
    count = min(_CONFORMERS, 4 + 5 * rdMolDescriptors.CalcNumRotatableBonds(molecule))
    if (way := _working_way(molecule)) is None or not _embedded(molecule, count, way):
        raise InputError(f"RDKit finds no geometry for this SMILES. {_AS_XYZ}")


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


def _working_way(molecule: Any) -> dict[str, Any] | None:
    """Return the first of `_WAYS` that gives a conformer in a few trials, if any does."""
    return next((x for x in _WAYS if _embedded(molecule, 1, x | {"maxIterations": _TRIALS})), None)


def _embedded(molecule: Any, count: int, way: dict[str, Any]) -> bool:
    from rdkit.Chem import rdDistGeom

    settings: Any = rdDistGeom.ETKDGv3()
    for name, value in ({"randomSeed": 1} | way).items():
        setattr(settings, name, value)
    with suppress(RuntimeError):  # from bounds that contradict each other
        rdDistGeom.EmbedMultipleConfs(molecule, count, settings)
    return bool(molecule.GetNumConformers())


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
    if len(wrong := np.argwhere((bonds.stretch < reach) & ~named & ~bonds.coordinate)):
        return f"{reading.named(wrong[0])} touch, with no bond."
    if len(wrong := np.argwhere((bonds.stretch > 1.45) & named)):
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
