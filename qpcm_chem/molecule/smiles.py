"""A molecule's nuclei from its SMILES, by RDKit. A salt gives its dye, without the counter-ions."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import Notice, warn
from qpcm_chem.electronic.nuclei import NON_METALS, SMILES, Nuclei, charge_and_spin
from qpcm_chem.molecule.chemistry.bonds import is_metal
from qpcm_chem.molecule.conformers import lowest_conformer

_LONGEST = 5000  # characters
_ALKALI = "[Li,Na,K,Rb,Cs]"
_ACID = "[$([F,Cl,Br,I;H1;+0]),$([#1+]),$([OH;+0][Cl,S,P,N+]),$([OH;+0]C=O)]"
_SMALL_ION = 11  # heavy atoms, as in tosylate
_OPEN_SHELL_METALS = np.r_[23:29, 42:45, 58:71, 74:77]  # whose complexes often have high spin


def smiles_nuclei(
    smiles: object, charge: int | None = None, spin: int | None = None, *, will_relax: bool = True
) -> Nuclei:
    """Return the lowest conformer in a force field. Its stated charge and spin are those to use.

    `charge` and `spin` are those that the user asked for, or None.
    """
    if not isinstance(smiles, str) or not 0 < len(text := smiles.strip()) <= _LONGEST:
        raise InputError('smiles must be the text of a molecule, such as "c1ccccc1".')
    nuclei, is_rough, cautions = _built(text)
    if is_rough and not will_relax:
        raise InputError(
            "no force field here serves this SMILES, so its geometry is too rough for optimize = "
            'false. Set optimize = "xtb", or give a geometry as xyz.'
        )
    for caution in cautions:
        caution.issue()
    if spin is not None:
        nuclei = replace(nuclei, stated_spin=None)
    elif (nuclei.stated_spin or 0) > 1 or np.isin(nuclei.numbers, _OPEN_SHELL_METALS).any():
        warn(
            "spin",
            f"A SMILES does not fix the spin of this molecule, and spin = {nuclei.stated_spin} is "
            "used. Set spin to the number of unpaired electrons.",
        )
    return Nuclei(nuclei.numbers, nuclei.positions, *charge_and_spin(nuclei, charge, spin), SMILES)


@lru_cache(maxsize=8)  # for the points of a scan
def _built(text: str) -> tuple[Nuclei, bool, tuple[Notice, ...]]:
    """Return the nuclei, whether their geometry is rough, and any cautions."""
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        dye, cautions = _without_counter_ions(_parsed(text))
        if any(
            x.specified == Chem.StereoSpecified.Unspecified
            and x.type == Chem.StereoType.Bond_Double
            and not _is_in_chelate(dye, x.centeredOn)
            for x in Chem.FindPotentialStereo(dye)
        ):
            cautions.append(
                Notice(
                    "open_isomer",
                    "The SMILES leaves a double bond open to be E or Z, and the isomer that is "
                    "lowest in a force field is used. Write / and \\ to choose.",
                )
            )
        whole = Chem.AddHs(dye)
        checks.integer("The number of atoms", whole.GetNumAtoms(), 1, checks.MAX_ATOMS)
        conformer = lowest_conformer(whole)
    atoms = whole.GetAtoms()
    numbers = np.array([x.GetAtomicNum() for x in atoms])
    charge = Chem.GetFormalCharge(whole)
    # RDKit counts a metal's lone pair, or its dative bonds, as radicals.
    unpaired = sum(x.GetNumRadicalElectrons() for x in atoms if x.GetAtomicNum() in NON_METALS)
    unpaired += int(numbers.sum() - charge - unpaired) % 2
    nuclei = Nuclei(numbers, _along_axes(conformer.positions), charge, unpaired, SMILES)
    return nuclei, conformer.is_rough, (*cautions, *conformer.cautions)


def _is_in_chelate(molecule: Any, index: int) -> bool:
    """Tell whether a bond is in a small ring, counting the dative bonds that RDKit's rings lack."""
    from rdkit import Chem

    bond, rest = molecule.GetBondWithIdx(index), Chem.RWMol(molecule)
    rest.RemoveBond(*(ends := (bond.GetBeginAtomIdx(), bond.GetEndAtomIdx())))
    return bool(Chem.GetDistanceMatrix(rest, force=True)[ends] < 7)


def _along_axes(positions: Reals) -> Reals:
    """Return the positions about the origin, with the longest axis along x and the shortest z."""
    offsets = positions - positions.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1][:, ::-1]
    return offsets @ np.column_stack([axes[:, 0], axes[:, 1], np.cross(axes[:, 0], axes[:, 1])])


def _parsed(text: str) -> Any:
    from rdkit import Chem

    shown = files.excerpt(text)
    if not text.isascii() or len(text.split()) > 1:
        raise InputError(f"smiles {shown} has a space or a sign that no SMILES has. Remove that.")
    if (molecule := Chem.MolFromSmiles(text, sanitize=False)) is None:
        raise InputError(
            f"smiles {shown} cannot be read. Check its brackets and the numbers of its rings. A "
            "file's name belongs in xyz."
        )
    if problems := Chem.DetectChemistryProblems(molecule):
        hint = " A ligand's lone pair binds as in N->[Pt]." if _has_metal(molecule) else ""
        raise InputError(f"smiles {shown} is no molecule: {problems[0].Message()}.{hint}")
    if any(x.GetAtomicNum() == 0 for x in molecule.GetAtoms()):
        raise InputError(
            f"smiles {shown} has a * in the place of an atom. Write the whole molecule."
        )
    if any(x.GetIsotope() for x in molecule.GetAtoms()):
        raise InputError(f"smiles {shown} names an isotope, but the masses are the common ones.")
    _require_cis_in_small_rings(molecule)
    _require_no_marked_cumulene(molecule)
    return Chem.MolFromSmiles(text)


def _require_no_marked_cumulene(unsanitised: Any) -> None:
    """Refuse the marks of an allene or of a cumulene, which RDKit would drop."""
    from rdkit import Chem

    def is_marked(index: int) -> bool:
        bonds = unsanitised.GetAtomWithIdx(index).GetBonds()
        return any(x.GetBondDir() != Chem.BondDir.NONE for x in bonds)

    allenes = unsanitised.GetSubstructMatches(Chem.MolFromSmarts("*=[#6]=*"))
    chains = [Chem.MolFromSmarts("*" + "=[#6]" * count + "=*") for count in (2, 4)]
    ends = [x for chain in chains for x in unsanitised.GetSubstructMatches(chain)]
    if any(unsanitised.GetAtomWithIdx(x[1]).GetChiralTag() for x in allenes) or any(
        is_marked(x[0]) and is_marked(x[-1]) for x in ends
    ):
        raise InputError(
            "RDKit cannot follow the stereochemistry of an allene or a cumulene. Remove its marks "
            "if any isomer will do, or give the geometry as xyz."
        )


def _require_cis_in_small_rings(unsanitised: Any) -> None:
    """Refuse a trans double bond in a ring of under eight atoms, which RDKit would make cis."""
    from rdkit import Chem

    Chem.SetBondStereoFromDirections(unsanitised)
    for ring in (set(x) for x in Chem.GetSymmSSSR(unsanitised) if len(x) < 8):
        for bond in (x for x in unsanitised.GetBonds() if len(x.GetStereoAtoms())):
            ends = sorted([bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()])
            outside = sum(x not in ring for x in bond.GetStereoAtoms())
            is_trans = bond.GetStereo() == Chem.BondStereo.STEREOTRANS
            if ring.issuperset(ends) and is_trans != (outside == 1):
                raise InputError(
                    f"the SMILES makes the double bond of atoms {ends[0] + 1} and {ends[1] + 1} "
                    f"trans in a ring of {len(ring)}, which cannot be built. Check its / and \\."
                )


def _without_counter_ions(molecule: Any) -> tuple[Any, list[Notice]]:
    """Return the most conjugated part, and a caution if there are others that do not matter."""
    from rdkit import Chem
    from rdkit.Chem.MolStandardize.rdMolStandardize import MetalDisconnector
    from rdkit.Chem.rdMolDescriptors import CalcMolFormula

    alkali = Chem.MolFromSmarts(_ALKALI)
    if molecule.GetNumHeavyAtoms() > 2 and molecule.HasSubstructMatch(alkali):
        cutter = MetalDisconnector()
        cutter.SetMetalNof(Chem.MolFromSmarts(f"{_ALKALI}~[#7,#8,#9]"))
        cutter.SetMetalNon(Chem.MolFromSmarts(f"{_ALKALI}~[#6,#15,#16,#17,#34,#35,#53]"))
        molecule = cutter.Disconnect(molecule)
    parts = {Chem.MolToSmiles(x): x for x in Chem.GetMolFrags(molecule, asMols=True)}
    unsaturated = Chem.MolFromSmarts("[#6;X2,X3]")
    carbons = {name: len(x.GetSubstructMatches(unsaturated)) for name, x in parts.items()}
    main, *others = sorted(parts, key=lambda x: (-carbons[x], -parts[x].GetNumHeavyAtoms()))
    dye = parts[main]
    for name in others:
        other, charge = parts[name], Chem.GetFormalCharge(parts[name])
        if charge >= 0 and other.HasSubstructMatch(Chem.MolFromSmarts(_ACID)):
            raise InputError(
                f"the SMILES has the acid {name} beside a base, and does not say where its proton "
                "goes. That changes the colour, so write the ion itself, with its [NH+], or else "
                "the neutral base alone."
            )
        if other.GetNumHeavyAtoms() == 1 and charge > 0 and name != "[NH4+]":
            if other.HasSubstructMatch(alkali):
                continue
            raise InputError(
                f"the SMILES has a lone {name}, which may be bound to the molecule. Remove it if "
                "it is a counter-ion, and give a complex as xyz."
            )
        is_counter_ion = charge * Chem.GetFormalCharge(dye) < 0
        # An anion such as SbF₆⁻ holds a metal, but any other part may be a complex's own.
        if (_has_metal(other) and not (is_counter_ion and charge < 0)) or (
            _has_metal(dye) and (not is_counter_ion or dye.GetNumHeavyAtoms() == 1)
        ):
            raise InputError(
                f"the SMILES has {files.excerpt(main)} and {files.excerpt(name)} as separate "
                "parts, though the metal may bind both. Write its bonds, as in N->[Pt], or remove "
                "a part that does not belong, or give the complex as xyz."
            )
        is_conjugated = any(x.GetIsAromatic() for x in other.GetAtoms())
        size = other.GetNumHeavyAtoms()
        is_minor = size <= _SMALL_ION and carbons[name] < 0.75 * carbons[main]
        if (is_conjugated and not (is_counter_ion and is_minor)) or (
            not is_counter_ion and 2 * size > dye.GetNumHeavyAtoms()
        ):
            raise InputError(
                f"the SMILES has two molecules, {files.excerpt(main)} and {files.excerpt(name)}, "
                "and does not say how they lie. Keep one, or give both as xyz."
            )
    caution = Notice(
        "counter_ion",
        f"The SMILES has several parts. {CalcMolFormula(dye)} is used, with charge "
        f"{Chem.GetFormalCharge(dye)}, and {', '.join(others) or 'its copy'} is left out.",
    )
    return dye, [caution] * (len(Chem.GetMolFrags(molecule)) > 1)


def _has_metal(part: Any) -> bool:
    return bool(is_metal(np.array([x.GetAtomicNum() for x in part.GetAtoms()])).any())
