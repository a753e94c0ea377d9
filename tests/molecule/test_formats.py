"""Files other than XYZ. Each sample is ammonium, with r(NH) = 1.03 angstrom."""

import json

import numpy as np
import pytest
from pyscf import gto
from samples import AWKWARD, WATER, damaged_copies
from scipy.spatial.distance import pdist

from qpcm_chem import InputError, QpcmWarning, excited_states, run_job
from qpcm_chem.base.files import locate
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import ANGSTROM
from qpcm_chem.molecule.formats import read_nuclei

H = 1.03 / np.sqrt(3)
ATOMS = [("N", 0, 0, 0), ("H", H, H, H), ("H", H, -H, -H), ("H", -H, H, -H), ("H", -H, -H, H)]
BENZENE = [("C", 1.39 * np.cos(t), 1.39 * np.sin(t), 0) for t in np.arange(6) * np.pi / 3]
RING = [(i + 1, (i + 1) % 6 + 1, 1 + i % 2) for i in range(6)]


def rows(pattern, atoms=ATOMS, scale=1):
    return "".join(
        pattern.format(i=i, e=e, l=e.lower(), x=x * scale, y=y * scale, z=z * scale) + "\n"
        for i, (e, x, y, z) in enumerate(atoms, 1)
    )


def sdf(atoms=ATOMS, bonds=None, tail="M  CHG  1   1   1\n", dimension="3D"):
    bonds = bonds or [(1, i, 1) for i in range(2, 6)]
    return (
        f"223\n  program 0101260000{dimension}\n\n{len(atoms):3}{len(bonds):3}"
        + "  0  0  0  0  0  0  0  0999 V2000\n"
        + rows("{x:10.4f}{y:10.4f}{z:10.4f} {e:3} 0  0  0  0  0", atoms)
        + "".join(f"{a:3}{b:3}{order:3}  0\n" for a, b, order in bonds)
        + f"{tail}M  END\n> <name>\nsample\n\n$$$$\n"
    )


def pdb(atoms=ATOMS):
    row = "HETATM{i:5}  {e}{i:<2} LIG A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00           {e}  "
    return rows(row, atoms).replace("N  \n", "N1+\n")


def mol2(kinds=("N.4", "H"), charges=(-0.8, 0.45), tail=""):
    table = rows("{i} {e}{i} {x:.4f} {y:.4f} {z:.4f} <{e}> 1 LIG [{e}]")
    for element, kind, charge in zip("NH", kinds, charges, strict=True):
        table = table.replace(f"<{element}>", kind).replace(f"[{element}]", str(charge))
    return f"@<TRIPOS>MOLECULE\nion\n 5 4 1\nSMALL\nUSER_CHARGES\n\n@<TRIPOS>ATOM\n{table}{tail}"


PLAIN = "{e} {x:.5f} {y:.5f} {z:.5f}"
ROUTE = "%chk=a.chk\n#p td b3lyp/6-31g*\n\nA title\n\n1 1\n"
ZMATRIX = "N\nH 1 1.03\nH 1 1.03 2 109.471\nH 1 1.03 2 109.471 3 120\nH 1 1.03 2 109.471 3 -120\n"
SAMPLES = {
    "SDF": sdf(),
    "SDF without its header": sdf().split("\n", 2)[2],
    "V3000": "\n  program           3D\n\n  0  0  0     0  0            999 V3000\n"
    + "M  V30 BEGIN CTAB\nM  V30 COUNTS 5 4 0 0 0\nM  V30 BEGIN ATOM\n"
    + rows("M  V30 {i} {e} {x:.4f} {y:.4f} {z:.4f} 0").replace(" 0\n", " 0 CHG=1\n", 1)
    + "M  V30 END ATOM\nM  V30 BEGIN BOND\n"
    + "".join(f"M  V30 {i} 1 1 {i + 1}\n" for i in range(1, 5))
    + "M  V30 END BOND\nM  V30 END CTAB\nM  END\n",
    "PDB": "COMPND    ION\n" + pdb() + "END\n",
    "MOL2": mol2(),
    "MOL2 with GAFF's types": mol2(("na", "hn")),
    "MOL2 with a formal charge": mol2(
        charges=(0, 0), tail="@<TRIPOS>UNITY_ATOM_ATTR\n1 1\ncharge 1\n"
    ),
    "Gaussian": ROUTE + rows(PLAIN) + "\n1 2 1.0 3 1.0\n2\n",
    "Gaussian in bohr": ROUTE.replace("td", "units=(au)") + rows(PLAIN, scale=ANGSTROM),
    "Gaussian with flags": ROUTE + rows("{e}(Fragment=1),-1,{x:.5f},{y:.5f},{z:.5f} ! note"),
    "Gaussian with a ghost": ROUTE
    + rows(PLAIN)
    + "C-Bq 0.0 0.0 3.0\n\n--Link1--\n# geom=allcheck\n",
    "Z-matrix": ROUTE + ZMATRIX,
    "Z-matrix with variables": ROUTE
    + ZMATRIX.replace("1.03", "r")
    .replace("120", "D1")
    .replace("N\n", "N1\n")
    .replace("H 1", "H N1")
    + "\nr=1.03\nd1 120.\n",
    "ORCA": "! B3LYP\n%tddft nroots 5 end\n# * xyz 0 1\n*xyz 1 1\n" + rows(PLAIN) + "*\n",
    "ORCA in bohr": "! HF Bohrs\n* xyz 1 1\n" + rows(PLAIN, scale=ANGSTROM) + "O: 0 0 5\n*\n",
    "ORCA's gzmt": f"* gzmt 1 1\n{ZMATRIX}*",
    "ORCA's int": "* int 1 1\nN 0 0 0 0 0 0\nH 1 0 0 1.03 0 0\nH 1 2 0 1.03 109.471 0\n"
    + "H 1 2 3 1.03 109.471 120\nH 1 2 3 1.03 109.471 240\n*",
    "ORCA's block": f"%coords\n CTyp xyz\n Charge = 1\n Mult 1\n coords\n{rows(PLAIN)} end\nend\n",
    "ORCA's xyzfile": "! HF\n* xyzfile 1 1 beside.xyz\n",
    "Turbomole": "$coord\n"
    + rows("{x:.6f} {y:.6f} {z:.6f} {l} f", scale=ANGSTROM)
    + "$eht charge=1 unpaired=0\n$end\n",
    "Turbomole in angstrom": "$chrg 1\n$coord angs\n" + rows("{x} {y} {z} {l}") + "$end\n",
}


@pytest.fixture
def read(write):
    write("beside.xyz", "5\n\n" + rows(PLAIN))
    return lambda text, unit="angstrom", frame=None: read_nuclei(write("a", text), unit, frame)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_gives_the_molecule_and_its_charge(read, name):
    with collect_warnings() as raised:
        nuclei = read(SAMPLES[name])
    assert (nuclei.numbers.tolist(), nuclei.stated_charge, raised) == ([7, 1, 1, 1, 1], 1, [])
    expected = pdist([atom[1:] for atom in ATOMS])
    np.testing.assert_allclose(pdist(nuclei.positions) / ANGSTROM, expected, atol=1e-3)


@pytest.mark.parametrize("dihedral", [-115, 70])
def test_zmatrix_has_the_handedness_of_pyscfs(read, dihedral):
    atoms = f"O\nO 1 1.45\nH 1 0.97 2 100\nH 2 0.96 1 103 3 {dihedral}\n"
    theirs, ours = gto.M(atom=atoms).atom_coords(), read(ROUTE + atoms).positions
    volumes = [np.linalg.det(x[1:] - x[0]) for x in (ours, theirs)]
    np.testing.assert_allclose([*pdist(ours), volumes[0]], [*pdist(theirs), volumes[1]], atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        sdf(BENZENE, RING, "") + sdf(),
        f"MODEL 1\n{pdb(BENZENE)}ENDMDL\nMODEL 2\n{pdb()}ENDMDL\nEND\n",
        mol2(charges=(0, 0)) + mol2(),
        ROUTE + "He 0 0 0\n\n--Link1--\n" + SAMPLES["Gaussian"],
    ],
    ids=["SDF", "PDB", "MOL2", "Gaussian"],
)
def test_several_molecules_need_a_frame(read, text):
    with pytest.raises(InputError, match="2 frames"):
        read(text)
    assert read(text, frame=2).stated_charge == 1


def drawn_benzene(length):
    return [
        (e, length * k * x / 1.39, length * k * y / 1.39, 0)
        for e, k in (("C", 1), ("H", 2))
        for _, x, y, _ in BENZENE
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sdf(BENZENE, RING, "", "2D"), "flat 2D drawing"),
        (pdb(drawn_benzene(1.5)), "flat 2D drawing"),
        (ROUTE + rows(PLAIN, drawn_benzene(0.825)), "flat 2D drawing"),
        (sdf(BENZENE, RING, ""), "no hydrogens, and its bonds leave room for 6"),
        (sdf(ATOMS[:4], [(1, i, 1) for i in (2, 3, 4)]), "hydrogens are missing"),
        (pdb(BENZENE), "no hydrogens"),
        (pdb([("C", 0, 0, 0), ("O", 0, 0, 1.43)]), "no hydrogens"),
        (pdb([("S", -1.5, 0, 0), ("C", 0, 0, 0), ("S", 1.5, 0, 0)]), "flat 2D drawing"),
        (ROUTE.replace("td", "charge") + rows(PLAIN) + "\n0.0 0.0 3.0 -0.8\n", "point charges"),
        (ROUTE.replace("td", "charge=check") + rows(PLAIN), "point charges"),
        (sdf().replace(" N ", " R "), "placeholder"),
        (pdb().replace("0.595", "0.5x5", 1), "line 2"),
        (mol2().replace(" 5 4", " 6 4"), "announces 6"),
        (ROUTE + ZMATRIX.replace("1.03", "__import__"), "no number, or variable"),
        (ROUTE + ZMATRIX.replace("2 109.471 3", "2 109.471 2"), "3 different earlier atoms"),
        (ROUTE + rows(PLAIN) + "Tv 9 0 0\n", "periodic"),
        (ROUTE + rows(PLAIN, scale=ANGSTROM), "1.9 times"),
        ("* xyz 1 1\n" + rows(PLAIN), "no \\* closes"),
        ("* xyz 1 1\n" + rows(PLAIN) + "Q 0.5 0 0 4\n*", "embeds"),
        ("* xyzfile 1 1 lost.xyz\n", "no such file"),
        (" Entering Gaussian System\n" + SAMPLES["Gaussian"], "output"),
    ],
    ids=lambda x: x[:20],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_xyz_skeleton_is_warned_of_and_real_molecules_are_not(read):
    with pytest.warns(QpcmWarning, match="no hydrogens"):
        read(rows(PLAIN, BENZENE))
    carbon_ring = [("C", 1.32 * x / 1.39, 1.32 * y / 1.39, 0) for _, x, y, _ in BENZENE]
    flat = [*BENZENE, *(("H", 2.47 * x / 1.39, 2.47 * y / 1.39, 0) for _, x, y, _ in BENZENE)]
    carbene = [("C", 0, 0, 0), ("Cl", 1.4, 1, 0), ("Cl", -1.4, 1, 0)]
    with collect_warnings() as raised:
        for atoms in (carbon_ring, flat, carbene):
            read(ROUTE + rows(PLAIN, atoms))
        read(ROUTE + "O 0 0 0\nC 1.16 0 0\nO 2.32 0 0\n")
        read(ROUTE + "H -1.065 0 0\nC 0 0 0\nN 1.153 0 0\n")
        read_nuclei(locate("methylene-blue", "molecules"), "angstrom", None)
    assert not raised


@pytest.mark.parametrize(("name", "length", "number"), [("CU", 2.1, 29), ("CA", 1.72, 6)])
@pytest.mark.expects("charge")
def test_name_that_may_be_two_elements_is_settled_by_its_bonds(read, name, length, number):
    atoms = f"1 {name} 0 0 0 {name}\n2 CL1 0 0 {length} cl\n3 CL2 0 {length} 0 cl\n"
    assert read(f"@<TRIPOS>MOLECULE\na\n@<TRIPOS>ATOM\n{atoms}").numbers.tolist() == [
        number,
        17,
        17,
    ]
    bromide = pdb([("H", 0, 0, 0), ("B", 0, 0, 1.41)]).replace("B2 ", "BR2").replace(" B  \n", "\n")
    assert read(bromide).numbers.tolist() == [1, 35]


def test_gasteiger_charges_are_doubted(read):
    with pytest.warns(QpcmWarning, match=r"add up to \+1"):
        read(mol2().replace("USER_CHARGES", "GASTEIGER"))


@pytest.mark.slow
def test_file_gives_charge_and_spin_unless_they_are_set(write, job):
    cation = write("a.gjf", ROUTE.replace("1 1", "1 2") + WATER.split("\n", 2)[2])
    keys = {"basis": "sto-3g", "states": 1}
    expected = excited_states(write("w.xyz", WATER), charge=1, spin=1, **keys).energies_ev
    assert excited_states(cation, **keys).energies_ev == expected
    with pytest.warns(QpcmWarning, match="Gaussian file"):
        assert excited_states(cation, charge=0, spin=0, **keys).spin_square == 0
    first = job().read_text().replace("formaldehyde", "a.gjf")
    summary = run_job(write("job.toml", first)).summary
    assert json.loads(json.dumps(summary))["job"]["molecule"].items() >= {
        ("charge", 1),
        ("spin", 1),
    }


def test_xyz_comment_gives_the_charge_if_the_molecule_cannot_be_neutral(write):
    ion = excited_states(write("a.xyz", "5\ncharge=1\n" + rows(PLAIN)), basis="sto-3g", states=3)
    assert ion.spin_square == 0


def test_sdf_equals_its_xyz_and_has_no_unit():
    ours, plain = (read_nuclei(AWKWARD / x, "angstrom", None) for x in ("mol.sdf", "plain.xyz"))
    np.testing.assert_allclose(pdist(ours.positions), pdist(plain.positions), atol=5e-3)
    with pytest.raises(InputError, match="always in angstrom"):
        read_nuclei(AWKWARD / "mol.sdf", "bohr", None)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.expects("charge")
def test_damaged_files_give_a_molecule_or_an_input_error(read, name):
    outcomes = set()
    for data in damaged_copies(SAMPLES[name].encode(), 42, seed=1):
        try:
            outcomes.add(bool(np.isfinite(read(data).positions).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes <= {True, "refused"}
