"""The last check of every reader. The right answers are the molecules that the files were built
from: those in `right.xyz`, or a SMILES that RDKit embeds."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import rdkit
from pyscf import gto, scf
from pyscf.tools import cubegen, molden
from rdkit import Chem
from rdkit.Chem import AllChem
from samples import AWKWARD, WATER
from scipy.spatial.distance import pdist

from qpcm_chem import ExcitedStates, InputError, excited_states
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.electronic.nuclei import formula
from qpcm_chem.molecule.formats import read_nuclei

MISREAD = AWKWARD.parent / "misread"
FORMALDEHYDE = "C 0 0 0\nO 0 0 1.205\nH 0 0.943 -0.587\nH 0 -0.943 -0.587\n"


def read(path, charge=None, spin=None):
    with collect_warnings() as raised:
        return read_nuclei(Path(path), "angstrom", None, charge, spin), " ".join(raised)


@cache
def embedded(smiles):
    mol = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(mol, randomSeed=1)
    AllChem.MMFFOptimizeMolecule(mol)
    return mol


def nameless_pdb(mol):
    """With no columns for the element and the charge."""
    return "\n".join(line[:66] for line in Chem.MolToPDBBlock(mol).split("\n"))


def without(mol, atoms):
    edited = Chem.RWMol(mol)
    Chem.Kekulize(edited, clearAromaticFlags=True)
    for atom in sorted(atoms, reverse=True):
        edited.RemoveAtom(int(atom))
    return edited


def hydrogens_on(mol, smarts):
    return [match[-1] for match in mol.GetSubstructMatches(Chem.MolFromSmarts(smarts + "[#1]"))]


@pytest.mark.parametrize(
    ("name", "charge", "said"),
    [
        ("gaussian-word-charge/mol.gjf", 0, ""),
        ("gaussview-mol/mol.mol", 0, ""),
        ("mol-lower-case-elements/mol.mol", 0, ""),
        ("mol2-amber-2c-type/mol.mol2", 0, ""),
        ("mol2-opls-types/mol.mol2", 0, ""),
        ("pdb-charmm-ions/mol.pdb", 0, ""),
        ("pdb-chlorine-as-carbon/mol.pdb", 0, "a column late"),
        ("pdb-long-hydrogen-names/mol.pdb", 0, ""),
        ("sdf-ammonium-without-charge/mol.sdf", 2, "on atoms 1 (N) and 6 (N)"),
    ],
)
def test_awkward_file_gives_the_molecule_that_it_was_built_from(name, charge, said):
    nuclei, raised = read(MISREAD / name)
    right = read((MISREAD / name).with_name("right.xyz"), charge)[0]
    assert (nuclei.numbers.tolist(), nuclei.stated_charge) == (right.numbers.tolist(), charge)
    np.testing.assert_allclose(nuclei.positions, right.positions, atol=2e-3)
    assert said in raised and bool(said) == bool(raised)


@pytest.mark.parametrize(
    ("name", "energy_ev"),
    [
        ("mol2-amber-2c-type/mol.mol2", 4.42),
        ("pdb-chlorine-as-carbon/mol.pdb", 8.81),
        ("sdf-ammonium-without-charge/mol.sdf", 10.03),
    ],
)
@pytest.mark.expects("charge", "element")
def test_repaired_molecule_has_the_first_state_of_the_right_one(name, energy_ev):
    """The energies are CIS/STO-3G, from each `right.xyz`."""
    found = excited_states(MISREAD / name, basis="sto-3g", states=3).energies_ev[0]
    assert found == pytest.approx(energy_ev, abs=0.01)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("orca-other-blocks/embedded.inp", "line 2 embeds the molecule in point charges"),
        ("orca-qmmm-charge/mol.inp", "multiscale"),
        ("pdb-water-without-hydrogens/mol.pdb", r"atom 9 \(O in HOH 2\) is a bare atom"),
        ("sdf-counter-ion-on-top/mol.sdf", r"two fragments overlap.* 7 \(Cl\)"),
        ("united-atom-hydrogens/mol.pdb", r"hydrogens are missing on atom 2 \(C\)"),
    ],
)
def test_file_with_no_one_reading_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        read(MISREAD / name)


def test_each_residue_has_one_location(write):
    path = MISREAD / "pdb-altloc-per-residue/mol.pdb"
    nuclei, raised = read(path)
    assert formula(nuclei.numbers) == "C3H6O2" and "B for LIG 1, A for HOH 2" in raised
    renumbered = path.read_text().replace("CLIG A   1", "CLIG A   7")
    assert formula(read(write("a.pdb", renumbered))[0].numbers) == "C3H6O2"


def test_keywords_count_only_in_their_own_sections(write):
    peroxide = read(MISREAD / "gaussian-gen-variables/h2o2.gjf")[0].positions
    assert pdist(peroxide[2:])[0] / ANGSTROM == pytest.approx(2.406, abs=1e-3)
    assert read(MISREAD / "orca-other-blocks/casscf.inp")[0].stated_spin == 0
    for text in (
        f"%chk=oniom-units=au.chk\n#p hf pop=(mk,charge)\n\ncharge units\n\n0 1\n{FORMALDEHYDE}",
        f'! HF\n%moinp "a bohrs.gbw"\n%plots units bohrs end\n* xyz 0 1\n{FORMALDEHYDE}*\n',
        f"%frag charge 2 end\n%coords Mult 1\n coords\n{FORMALDEHYDE} end\n Charge 0\nend\n",
    ):
        nuclei, raised = read(write("a", text))
        assert (nuclei.stated_charge, nuclei.stated_spin, raised) == (0, 0, "")
        assert nuclei.positions[1, 2] == pytest.approx(1.205 * ANGSTROM)


def test_wavefunction_files_are_read(write, tmp_path):
    nuclei, raised = read(MISREAD / "other-programs-files/mol.fchk")
    assert (formula(nuclei.numbers), nuclei.stated_charge, raised) == ("CH2O", 0, "")
    cation = gto.M(atom=FORMALDEHYDE, charge=1, spin=1, verbose=0)
    molden.from_scf(scf.UHF(cation).run(), str(tmp_path / "a.molden"))
    nuclei, raised = read(tmp_path / "a.molden")
    assert (nuclei.stated_charge, nuclei.stated_spin, raised) == (1, 1, "")
    np.testing.assert_allclose(nuclei.positions, cation.atom_coords(), atol=1e-8)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.out", f"  Welcome to Q-Chem\n$molecule\n0 1\n{FORMALDEHYDE}$end\n", "output of Q-Chem"),
        ("a.in", f"$molecule\n0 1\n{FORMALDEHYDE}$end\n", "a Q-Chem input"),
        ("a", f"geometry\n{FORMALDEHYDE}end\ntask scf\n", "an NWChem input"),
        ("a.txt", "data_x\nloop_\n_atom_site_label\nC1\n", "a CIF file"),
        ("a.log", "Some program\nenergy -1.0 2.0\n", "a program's output"),
        ("a.chk", b"\x00\x01\x02\x00\x00binary", "formchk"),
        ("a.abc", "nothing known\n", "not recognised"),
    ],
    ids=lambda x: str(x)[:16],
)
def test_other_programs_files_are_named(write, name, text, message):
    with pytest.raises(InputError, match=message):
        read(write(name, text))


@pytest.mark.parametrize(
    ("folder", "geometry", "dipole"),
    [("gaussian-transition-charges", "mol.xyz", 1.530), ("heavy-atom-charges", "mol.pdb", 1.240)],
)
def test_printed_charges_have_the_dipole_of_their_sum(folder, geometry, dipole):
    """The dipoles are Σ (q − Z) r and Σ q r, by hand."""
    with collect_warnings() as raised:
        states = ExcitedStates.from_files(
            MISREAD / folder / "s1.txt", energies_ev=[3], xyz=MISREAD / folder / geometry
        )
    assert np.linalg.norm(states.dipoles_au) == pytest.approx(dipole, abs=1e-3) and not raised


def test_charges_may_cover_the_heavy_atoms_of_a_whole_geometry(write):
    folder = MISREAD / "gaussian-transition-charges"
    summed = " Mulliken charges with hydrogens summed into heavy atoms:\n 1\n 1 C 7.508856\n"
    summed += " 2 C 8.491144\n"
    placed = "C 0.665965 0.049915 0.008998 -0.491144\nC -0.665965 -0.049915 -0.008998 0.491144\n"
    whole = (folder / "s1.txt").read_text() + summed
    for text, dipole in (
        (summed, 1.24),
        ("-0.491144\n0.491144", 1.24),
        (placed, 1.24),
        (whole, 1.53),
    ):
        states = ExcitedStates.from_files(write("q", text), energies_ev=[3], xyz=folder / "mol.xyz")
        assert np.linalg.norm(states.dipoles_au) == pytest.approx(dipole, abs=1e-3)
        assert len(states.symbols) == 6


@pytest.mark.parametrize("titled", [True, False])
def test_orbital_is_refused_though_its_box_cuts_it_off(tmp_path, titled):
    mol, path = gto.M(atom=FORMALDEHYDE, basis="6-31+g", verbose=0), tmp_path / "a.cube"
    values = cubegen.orbital(mol, str(path), scf.RHF(mol).run().mo_coeff[:, 10], resolution=0.4)
    assert (values**2).sum() * 0.4**3 < 0.8
    if not titled:
        path.write_text("\n\n" + path.read_text().split("\n", 2)[2])
    with pytest.raises(InputError, match="an orbital"):
        ExcitedStates.from_files(path, energies_ev=[3])


@pytest.mark.parametrize(
    "smiles",
    [
        "[NH3+]CC(=O)[O-]", "[O-]c1ccc(cc1)-[n+]1ccccc1", "CC1(C)CCCC(C)(C)N1[O]", "[CH3]",
        "[CH2]c1ccccc1", "c1ccc(cc1)[C+](c1ccccc1)c1ccccc1", "c1ccc[cH-]1", "C[S+](C)[CH2-]",
        "O=c1c[n+](C)[n-]o1", "C[N+]#[C-]", "CN=[N+]=[N-]", "O=[N+]([O-])c1ccc(Br)s1",
        "C=C=CC#N", "C12C3C4C1C5C2C3C45", "CP(=O)(O)OS(C)(=O)=O", "C[Si](C)(C)Cl",
        "c1cc2cc3ccc(cc4ccc(cc5ccc(cc1n2)[nH]5)n4)[nH]3",
    ],
)  # fmt: skip
def test_radicals_ions_and_zwitterions_pass_in_silence(write, smiles):
    mol = embedded(smiles)
    charge = Chem.GetFormalCharge(mol)
    spin = sum(atom.GetNumRadicalElectrons() for atom in mol.GetAtoms())
    for text in (Chem.MolToXYZBlock(mol), nameless_pdb(mol), Chem.MolToMolBlock(mol)):
        nuclei, raised = read(write("a", text), charge, spin)
        assert nuclei.numbers.tolist() == [atom.GetAtomicNum() for atom in mol.GetAtoms()]
        assert not raised


def test_metal_complex_and_stacked_pair_pass_in_silence(write):
    turns = 2 * np.pi * np.arange(5) / 5
    ferrocene = "Fe 0 0 0\n" + "".join(
        f"{name} {radius * np.cos(t)} {radius * np.sin(t)} {z}\n"
        for z in (1.66, -1.66)
        for name, radius in (("C", 1.22), ("H", 2.3))
        for t in turns
    )
    pair = "".join(
        f"{name} {radius * np.cos(t)} {radius * np.sin(t)} {z}\n"
        for z in (0, 3.2)
        for name, radius in (("C", 1.39), ("H", 2.47))
        for t in np.arange(6) * np.pi / 3
    )
    carbenes = ("C 0 0 0\nH 0.86 0.7 0\nH -0.86 0.7 0\n", "C 0 0 0\nF 1 0.8 0\nF -1 0.8 0\n")
    for atoms in (ferrocene, pair, *carbenes):
        assert not read(write("a", f"# hf\n\ntitle\n\n0 1\n{atoms}"))[1]


def test_rdkits_sample_molecules_raise_no_alarm(write):
    samples = Path(rdkit.__file__).parent / "Contrib/Fastcluster/testdata/cdk2.sdf"
    mols = list(Chem.SDMolSupplier(str(samples), removeHs=False))
    assert len(mols) > 40
    for mol in mols:
        charge = Chem.GetFormalCharge(mol)
        nuclei, raised = read(write("a", nameless_pdb(mol)), charge)
        assert nuclei.numbers.tolist() == [atom.GetAtomicNum() for atom in mol.GetAtoms()]
        assert not raised + read(write("a", Chem.MolToMolBlock(mol)))[1]


@pytest.mark.parametrize("seed", range(8))
def test_any_two_missing_hydrogens_are_noticed(write, seed):
    mol = embedded("CC(C)Oc1ccc(CC=C)cc1CO")
    lost = np.random.default_rng(seed).choice(hydrogens_on(mol, "*"), 2, replace=False)
    with pytest.raises(InputError, match="missing"):
        read(write("a", nameless_pdb(without(mol, lost))))
    assert "missing" in read(write("a", Chem.MolToXYZBlock(without(mol, lost))))[1]


def test_charge_that_a_file_leaves_out_is_repaired_only_if_it_has_one_reading(write):
    for smiles, charge in (("C[n+]1ccc(cc1)-c1cc[n+](C)cc1", 2), ("C[N+](C)(C)C", 1)):
        nuclei, raised = read(write("a", nameless_pdb(embedded(smiles))))
        assert nuclei.stated_charge == charge and f"charge = {charge} is used" in raised
    for smiles, hint in (
        ("[O-]C(=O)CC([O-])=O", "Set charge = -2. If hydrogens are missing"),
        ("C[n+]1ccccc1", "Set charge = 1. For a radical"),
    ):
        with pytest.raises(InputError, match=hint):
            read(write("a", nameless_pdb(embedded(smiles))))
    dication = embedded("[NH3+]CC[NH3+]")
    for text, asked in ((Chem.MolToXYZBlock(dication), None), (nameless_pdb(dication), 0)):
        nuclei, raised = read(write("a", text), asked)
        assert nuclei.stated_charge == 0 and "Set charge = 2" in raised


def test_element_that_lost_a_letter_is_restored_or_doubted(write):
    mol = embedded("ClC=CBr")
    cut = Chem.MolToPDBBlock(mol).replace("  CL  \n", "   C  \n").replace("  BR  \n", "   B  \n")
    nuclei, raised = read(write("a", cut))
    assert formula(nuclei.numbers) == "C2H2BrCl" and "atom 1 (C) is taken as Cl" in raised
    assert "too long" in read(write("a", Chem.MolToXYZBlock(mol).replace("Cl", "C")))[1]


def test_xyz_file_is_warned_of_where_others_are_refused(write):
    nuclei, raised = read(write("a", WATER.split("\n", 2)[2] + "O 0 0 4\n"))
    assert len(nuclei.numbers) == 4 and "atom 4 (O) is a bare atom" in raised
    assert not read(write("a", WATER.split("\n", 2)[2] + "O 0 0 4\n"), 0, 2)[1]


def mol2_of(mol, types=None, names=None):
    """With plain elements as types, except where others are given by element."""
    rows = [
        f"{n + 1} {(names or {}).get(x.GetSymbol(), x.GetSymbol())}{n} {p[0]:.4f} {p[1]:.4f} "
        f"{p[2]:.4f} {(types or {}).get(x.GetSymbol(), x.GetSymbol())}"
        for n, (x, p) in enumerate(
            zip(mol.GetAtoms(), mol.GetConformer().GetPositions(), strict=True)
        )
    ]
    return "@<TRIPOS>MOLECULE\nx\n\n@<TRIPOS>ATOM\n" + "\n".join(rows) + "\n"


@pytest.mark.parametrize(
    ("smiles", "types", "names", "right"),
    [
        ("C[Zn]C", {"Zn": "Du"}, None, "C2H6Zn"),
        ("C[Se]C", {"Se": "S.3"}, None, "C2H6Se"),
        ("C[Si](C)(C)O", {"Si": "S.3"}, None, "C3H10OSi"),
    ],
)
def test_mol2_type_that_name_and_bonds_contradict_is_repaired(write, smiles, types, names, right):
    nuclei, said = read(write("a.mol2", mol2_of(embedded(smiles), types, names)))
    assert formula(nuclei.numbers) == right
    assert "is taken as" in said


def test_sulfur_named_se_and_chlorine_at_the_end_of_a_line_pass_in_silence(write):
    thioether = mol2_of(embedded("CSC"), {"S": "S.3"}, {"S": "SE"})
    trimmed = "\n".join(map(str.rstrip, Chem.MolToPDBBlock(embedded("CCl")).split("\n")))
    remark = "REMARK   1 Entering Gaussian System\n"
    for name, text, right in (("a.mol2", thioether, "C2H6S"), ("a.pdb", remark + trimmed, "CH3Cl")):
        nuclei, said = read(write(name, text))
        assert (formula(nuclei.numbers), said) == (right, "")


def test_phosphorus_named_pb_is_not_lead(write):
    text = nameless_pdb(embedded("COP(=O)(O)O")).replace(" P1 ", "PB  ")
    assert formula(read(write("a.pdb", text))[0].numbers) == "CH5O4P"


@pytest.mark.parametrize(
    ("smiles", "smarts"), [("Nc1ccccc1", "[#7]"), ("C[Sn](C)(C)CC", "[Sn][CH3]")]
)
def test_stripped_amine_and_metal_methyl_are_refused(write, smiles, smarts):
    mol = embedded(smiles)
    stripped = without(mol, hydrogens_on(mol, smarts))
    with pytest.raises(InputError, match="hydrogens"):
        read(write("a.pdb", Chem.MolToPDBBlock(stripped)))


def test_ring_on_a_metal_needs_its_hydrogens(write):
    turns = 2 * np.pi * np.arange(5) / 5
    rings = [f"C {1.21 * np.cos(x)} {1.21 * np.sin(x)} {z}" for x in turns for z in (1.65, -1.65)]
    assert "no hydrogens" in read(write("a.xyz", "11\n\nFe 0 0 0\n" + "\n".join(rings)))[1]


def test_molden_with_a_core_potential_keeps_its_charge_and_spin(tmp_path):
    mol = gto.M(
        atom="I 0 0 0; H 0 0 1.62", basis="def2-svp", ecp="def2-svp", charge=1, spin=1, verbose=0
    )
    molden.from_scf(scf.UHF(mol).run(max_cycle=1), path := str(tmp_path / "a.molden"))
    nuclei = read(path)[0]
    assert (nuclei.stated_charge, nuclei.stated_spin) == (1, 1)


def test_other_spellings_of_orca_and_a_multiplicity_in_xyz(write):
    geometry = f"* xyz 0 1\n{FORMALDEHYDE}*\n"
    for text, cause in (
        (f'! HF\n% pointcharges "a.pc"\n{geometry}', "point charges"),
        (f'! HF\n%method pointcharges "a.pc" end\n{geometry}', "point charges"),
        ("%compound\n" + f"New_Step\n! HF\n{geometry}Step_End\n" * 2 + "end\n", "frame"),
    ):
        with pytest.raises(InputError, match=cause):
            read(write("a.inp", text))
    assert "spin = 2" in read(write("a.xyz", "2\nmultiplicity=3\nO 0 0 0\nO 0 0 1.21\n"))[1]
