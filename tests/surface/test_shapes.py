"""Shapes and .geo files, meshed by Gmsh."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import references as ref
from samples import ENERGIES, SILVER, dipole, gmsh_session

from qpcm_chem import InputError, Material, Particle, Surface, couple
from qpcm_chem.base.units import MEV

BALL = 'SetFactory("OpenCASCADE");\nSphere(1) = {0, 0, 0, 50};\n'


def volume(surface):
    return (surface.areas_nm2 * (surface.normals * surface.centroids_nm).sum(axis=1)).sum() / 3


@pytest.mark.parametrize(
    ("name", "size", "expected"),
    [
        ("ellipsoid", [6, 12, 4], np.pi / 6 * 6 * 12 * 4),
        ("ellipsoid", [10, 9, 4], np.pi / 6 * 10 * 9 * 4),
        ("rod", [30, 10], np.pi * 25 * 20 + np.pi / 6 * 1000),
        ("cube", 8, 6**3 + 6 * 36 + 3 * np.pi * 6 + 4 / 3 * np.pi),  # Steiner's formula, r = 1
        # The same, about a prism of side 14 and height 4, and by Pappus's rule for the disc.
        (
            "prism",
            [18, 8],
            49 * 3**0.5 * 8 + 42 * 4 * 2 + np.pi * 4 * (42 / 2 + 4) + 32 / 3 * np.pi,
        ),
        ("disc", [18, 8], np.pi * (49 * 8 + 32 * 4) + 2 * np.pi**2 * 2 * (7 + 8 / (3 * np.pi))),
    ],
)
def test_shape_has_its_size_and_volume(name, size, expected):
    surface = Surface.shape(name, size_nm=size)
    assert surface.is_curved
    assert surface.size_nm[int(name == "prism")] == pytest.approx(np.ravel(size)[0], rel=0.01)
    assert volume(surface) == pytest.approx(expected, rel=0.01)


def test_facet_is_flat_underneath_and_has_its_diameter():
    surface = Surface.shape("faceted-sphere", size_nm=[40, 20])
    flat = surface.normals[:, 2] < -1 + 1e-9
    assert surface.areas_nm2[flat].sum() == pytest.approx(100 * np.pi, rel=1e-3)
    assert surface.vertices_nm[:, 2].max() == pytest.approx(20)


@pytest.mark.parametrize("name", ["bipyramid", "tip"])
def test_dimer_of_pointed_shapes_has_its_gap_off_the_main_thread(name):
    with ThreadPoolExecutor(1) as pool:
        surface = pool.submit(
            Surface.shape, name, size_nm=[20, 10], rounding_nm=2, dimer_gap_nm=2
        ).result()
    assert surface.bodies == 2
    assert surface.size_nm[0] == pytest.approx(42, abs=0.05)
    assert np.abs(surface.vertices_nm[:, 0]).min() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("gap", [0.5, 2.5, 5.0])
def test_default_mesh_gives_the_self_energy_to_one_per_cent(gap):
    surface = Surface.shape("sphere", size_nm=10, refine_near_nm=[[5 + gap, 0, 0]])
    system = couple(dipole([5 + gap, 0, 0], [0, 1, 0]), Particle(surface, SILVER), coupling="full")
    exact = ref.sphere_self_energy(SILVER.epsilon(ENERGIES), 5, 5 + gap, radial=False)
    assert ref.peak_error(-system.self_energy_mev(ENERGIES)[:, 0, 0] * MEV, exact) < 0.01


def test_geo_file_in_another_unit(write):
    surface = Surface.read(
        write("ball.geo", BALL + "// System is only a word here\n"), unit="angstrom"
    )
    assert surface.areas_nm2.sum() == pytest.approx(100 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('SystemCall "true";', "line 3: SystemCall is not allowed"),
        ('a = "//"; Include "other.geo";', "line 3: .*other.geo: there is no such file"),
        ('a = "ball.geo"; Merge Str(a);', "line 3: Merge needs a file's name in plain quotes"),
        ('Include "ball.geo";', "includes itself"),
        ('Printf("x") > "notes.txt";', "line 3: writing to a file"),
        ("Sphere(2) = {;", "line 3"),
    ],
)
def test_geo_file_may_only_describe_geometry(write, line, message):
    with pytest.raises(InputError, match=message):
        Surface.read(write("ball.geo", BALL + line))


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("spere", {"size_nm": 10}, 'Did you mean "sphere"'),
        ("rod", {"size_nm": [5, 10]}, "length the larger"),
        ("sphere", {"size_nm": -1}, "size_nm"),
        ("cube", {"size_nm": 10, "rounding_nm": 6}, "rounding_nm"),
        ("rod", {"size_nm": [900, 10], "refinement": 50}, "limit"),
    ],
)
def test_impossible_shapes_are_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        Surface.shape(name, **keys)


def test_missing_system_library_names_its_package(write, tmp_path, monkeypatch):
    write("gmsh.py", 'raise OSError("libGLU.so.1: cannot open shared object file")')
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match="libglu1-mesa"):
        Surface.shape("sphere", size_nm=10.37)  # a size that no other test leaves in the cache
    assert Surface.read("sphere").tesserae > 1000


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_volume_mesh_with_all_elements_saved(tmp_path, version, binary):
    options = {"SaveAll": 1, "Binary": binary, "MshFileVersion": version}
    with gmsh_session(ElementOrder=2, MeshSizeMax=2.5, **options) as gmsh:
        gmsh.model.occ.addSphere(0, 0, 0, 5)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1], name="métal")
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "ball.msh"))
    assert Surface.read(tmp_path / "ball.msh").areas_nm2.sum() == pytest.approx(
        100 * np.pi, rel=2e-3
    )


@pytest.mark.slow
def test_rod_with_a_narrow_waist_is_meshed_over_a_substrate():
    """Gmsh's first mesh of this one folds. The reference is a finer mesh."""

    def alpha(refinement):
        rod = Particle(Surface.shape("rod", size_nm=[48, 43.66], refinement=refinement), SILVER)
        on_glass = rod.on_substrate(Material.constant(2.3), gap_nm=0.5)
        tensors = couple(None, on_glass, retardation=True).spectrum([2.0, 3.0]).particle
        return tensors.diagonal(axis1=1, axis2=2)

    assert alpha(1) == pytest.approx(alpha(1.5), rel=2e-3)
