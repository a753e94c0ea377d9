"""Charges, masses and units that a file states, against what its atoms show."""

import pytest
from rdkit import Chem
from rdkit.Chem import AllChem
from samples import WATER
from scatterers import diatomic_fchk

from qpcm_chem import InputError, QpcmWarning, excited_states
from qpcm_chem.api.computing import checked_calculation
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.solvents import checked_solvent
from qpcm_chem.molecule.formats import read_nuclei


def built(smiles):
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(molecule, randomSeed=1)
    AllChem.MMFFOptimizeMolecule(molecule)
    return molecule


@pytest.mark.parametrize(
    ("smiles", "element", "mark", "stated"),
    [
        ("CS(=O)(=O)[O-]", "O", "1-", -3),
        ("CP(=O)([O-])[O-]", "O", "1-", -3),
        ("[O-]C(=O)CCC(=O)[O-]", "O", "1-", -4),
        ("C[N+](=O)[O-]", "O", "1-", -1),
        ("NC(N)=[NH2+]", "N", "1+", 3),
    ],
)
def test_charge_on_every_atom_of_a_group_is_warned_of(write, smiles, element, mark, stated):
    text, charge = Chem.MolToPDBBlock(molecule := built(smiles)), Chem.GetFormalCharge(molecule)
    with collect_warnings() as raised:
        assert read_nuclei(write("a.pdb", text), "angstrom", None).stated_charge == charge
    assert not raised
    marked = [x[:78] + mark if x[76:78].strip() == element else x for x in text.split("\n")]
    with pytest.warns(QpcmWarning, match=f"et charge = {charge}"):
        assert (
            read_nuclei(write("a.pdb", "\n".join(marked)), "angstrom", None).stated_charge == stated
        )


def test_extra_column_of_a_mol2_file_is_no_charge(write):
    acid = built("CC(=O)O")
    atoms = "".join(
        f"{n} {x.GetSymbol()}{n} {p[0]:.4f} {p[1]:.4f} {p[2]:.4f} {x.GetSymbol()} 1 LIG 1 0.0\n"
        for n, (x, p) in enumerate(
            zip(acid.GetAtoms(), acid.GetConformer().GetPositions(), strict=True), 1
        )
    )
    path = write("a.mol2", f"@<TRIPOS>MOLECULE\nacid\n8 0\nSMALL\n\n@<TRIPOS>ATOM\n{atoms}")
    with pytest.warns(QpcmWarning, match="an extra column"):
        assert read_nuclei(path, "angstrom", None).stated_charge == 0


def test_word_charge_with_no_point_charges_is_passed_over(write):
    atoms = WATER.split("\n", 2)[2]
    path = write(
        "a.gjf", f"# Add a method, then confirm Charge and spin\n\nwater\n\n0 1\n{atoms}\n"
    )
    assert read_nuclei(path, "angstrom", None).numbers.tolist() == [8, 1, 1]


@pytest.mark.expects("no_raman_tensors")
def test_masses_of_an_fchk_file_are_not_dropped(write):
    heavy = diatomic_fchk(masses=(2.0141, 18.9984))
    bare = write("bare.fchk", heavy.partition("Cartesian Gradient")[0])
    for path, keys in ((bare, {}), (write("df.fchk", heavy), {"optimize": True})):
        with pytest.raises(InputError, match=r"isotope, in the weight 2\.014 of atom 1"):
            excited_states(path, basis="sto-3g", states=1, raman=True, **keys)
    level = {"basis": "sto-3g", "method": "cis", "states": 1, "vibrations": True}
    level |= {"density_fitting": True, "cartesian": False, "frozen_core": False}
    with pytest.warns(QpcmWarning, match="the vibrations take the common ones"):
        checked_calculation(
            bare, "angstrom", None, None, None, optimize=None, solvent=None, raman=False, **level
        )


def test_usual_frames_settle_the_unit_of_stretched_ones(write):
    def scan(*lengths):
        return write("a.xyz", "".join(f"2\n\nLi 0 0 0\nH {x} 0 0\n" for x in lengths))

    for lengths, frame in (((1.6, 2.2, 3), 3), ((3, 2.2, 1.6), 1)):
        assert read_nuclei(scan(*lengths), "angstrom", frame).positions[1, 0] == 3 * ANGSTROM
    with pytest.raises(InputError, match="do not look like angstrom"):
        read_nuclei(scan(3.0, 4.2, 5.7), "angstrom", 2)


def test_solvents_have_their_usual_abbreviations_and_sound_indices():
    names = {"EtOH": "ethanol", "ACN": "acetonitrile", "MeOH": "methanol", "H₂O": "water"}
    names |= {"CHCl3": "chloroform", "CCl4": "carbon tetrachloride", "heptane": "n-heptane"}
    assert {x: checked_solvent(x).name for x in names} == names
    decane, undecane, dodecane = (checked_solvent(f"n-{x}decane").optical for x in ("", "un", "do"))
    assert decane < undecane < dodecane
    assert checked_solvent("pentylamine").optical == pytest.approx(1.4093**2, abs=1e-4)
