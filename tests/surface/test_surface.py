"""Mesh files: formats, repairs and refusals."""

import meshio
import numpy as np
import pytest
import references as ref
import samples
from samples import ENERGIES, SILVER

from qpcm_chem import InputError, Particle, QpcmWarning, Surface
from qpcm_chem.base.units import LENGTHS, NM

NODES, CELLS = samples.ellipsoid_arrays(60, (10, 7, 5))
FORMATS = {
    "2.2 text": ("msh", {"file_format": "gmsh22", "binary": False}),
    "2.2 binary": ("msh", {"file_format": "gmsh22", "binary": True}),
    "4.1 text": ("msh", {"file_format": "gmsh", "binary": False}),
    "4.1 binary": ("msh", {"file_format": "gmsh", "binary": True}),
    "stl text": ("stl", {"binary": False}),
    "stl binary": ("stl", {"binary": True}),
    "ply text": ("ply", {"binary": False}),
    "ply binary": ("ply", {"binary": True}),
    "vtk text": ("vtk", {"binary": False}),
    "vtk binary": ("vtk", {"binary": True}),
    "vtu": ("vtu", {}),
    "obj": ("obj", {}),
    "off": ("off", {}),
    "tdplas": ("inp", {}),
}


def saved(folder, kind, nodes, cells):
    suffix, options = FORMATS[kind]
    path = folder / f"mesh é.{suffix}"
    if suffix == "inp":
        rows = [[len(nodes)], *nodes, [len(cells)], *([*(cell + 1), 1] for cell in cells)]
        path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    else:
        meshio.write_points_cells(path, nodes, [("triangle", cells.astype(np.int32))], **options)
    return path


def spectrum(surface):
    return Particle(surface, SILVER).polarizability(ENERGIES)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.expects("flat_mesh", "mesh_unit")
def test_one_surface_in_any_format_order_winding_and_unit_gives_one_spectrum(tmp_path, kind):
    random = np.random.default_rng(len(kind))
    order, unit = random.permutation(len(NODES)), list(LENGTHS)[len(kind) % len(LENGTHS)]
    cells = random.permutation(random.permuted(np.argsort(order)[CELLS], axis=1))
    path = saved(tmp_path, kind, NODES[order] * NM / LENGTHS[unit], cells)
    with pytest.warns(QpcmWarning, match="faces outward"):
        surface = Surface.read(path, unit=unit)
    precision = 1e-5 if kind == "stl binary" else 1e-9
    assert (
        ref.peak_error(spectrum(surface), spectrum(Surface.from_arrays(NODES, CELLS))) < precision
    )


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.expects("mesh_repaired", "mesh_unit")
def test_damaged_files_give_a_surface_or_an_input_error_and_print_nothing(tmp_path, kind, capsys):
    path = saved(tmp_path, kind, *samples.ellipsoid_arrays(12))
    capsys.readouterr()
    refused = 0
    for data in samples.damaged_copies(path.read_bytes(), 70, seed=0):
        path.write_bytes(data)
        try:
            assert np.isfinite(Surface.read(path).areas_nm2).all()
        except InputError:
            refused += 1
    assert refused > 10
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", ["2.2 text", "stl text", "ply text", "obj", "off", "vtk text"])
def test_text_meshes_saved_on_windows(tmp_path, kind, encoding):
    path = saved(tmp_path, kind, NODES, CELLS)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert Surface.read(path).tesserae == len(CELLS)


def test_soup_with_repeats_is_repaired_and_says_how():
    nodes = np.vstack([NODES[CELLS].reshape(-1, 3), [[99, 99, 99]]])
    cells = np.arange(CELLS.size).reshape(-1, 3)[:, ::-1]
    with pytest.warns(
        QpcmWarning, match="welded 288 .* 1 collapsed .* 2 repeated .* turned 116 of 116"
    ):
        surface = Surface.from_arrays(nodes, np.vstack([cells, cells[:2], [[0, 0, 1]]]))
    assert ((surface.normals * surface.centroids_nm).sum(axis=1) > 0).all()
    assert surface.size_nm.max() < 10


@pytest.mark.expects("mesh_repaired")
def test_each_body_is_oriented_by_itself():
    surface = Surface.from_arrays(*samples.sphere_pair(30))  # the second body is inside out
    own_centres = np.sign(surface.centroids_nm[:, :1]) * [15, 0, 0]
    assert surface.bodies == 2
    assert ((surface.normals * (surface.centroids_nm - own_centres)).sum(axis=1) > 0).all()


@pytest.mark.expects("regions_joined")
def test_quads_volumes_points_and_lines(tmp_path, write):
    corners = 4.0 * np.array(
        [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
    )
    quads = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    tetrahedra = [[0, 1, 3, 4], [1, 2, 3, 6], [1, 4, 5, 6], [3, 4, 6, 7], [1, 3, 4, 6]]
    for cells in (
        [("quad", quads), ("line", [[0, 1]]), ("vertex", [[0]])],
        [("hexahedron", [range(8)])],
        [("tetra", tetrahedra), ("triangle", [[1, 3, 4], [0, 1, 3]])],
    ):
        meshio.write_points_cells(tmp_path / "cube.vtu", corners, cells)
        surface = Surface.read(tmp_path / "cube.vtu")
        assert (surface.tesserae, surface.areas_nm2.sum()) == (12, pytest.approx(96))
    lines = [f"v {x} {y} {z}" for x, y, z in corners] + ["vn 0 0 1", "usemtl gold"]
    lines += ["f " + " ".join(f"{i + 1}//1" for i in quad) for quad in quads]
    assert Surface.read(write("cube.obj", "\n".join(lines))).tesserae == 12


def faulty_surfaces():
    cube, faces = samples.cube_arrays()
    dented = NODES.copy()
    dented[0] = -1.5 * NODES[0]
    return {
        "is open: 3 edges": (NODES, CELLS[1:]),
        "three or more faces": samples.joined((cube, faces), (cube + np.array([4, 4, 0]), faces)),
        "two sheets meet": samples.joined((cube, faces), (cube + 4, faces)),
        "two bodies do": samples.sphere_pair(8),
        "intersects itself": (dented, CELLS),
        "nested": samples.joined((NODES, CELLS), (NODES / 2, CELLS)),
    }


@pytest.mark.parametrize("fault", faulty_surfaces())
def test_faults_are_refused_with_their_place(fault):
    with pytest.raises(InputError, match=fault + r".*\(.*, .*, .*\) nm"):
        Surface.from_arrays(*faulty_surfaces()[fault])


def test_unlikely_size_suggests_the_unit(tmp_path):
    with pytest.warns(QpcmWarning, match='nm with unit = "bohr"'):
        Surface.read(saved(tmp_path, "off", NODES * NM, CELLS))


def test_saved_mesh_keeps_its_curvature(tmp_path):
    surface = samples.ellipsoid(60, curved=True)
    surface.write(tmp_path / "a.msh")
    np.testing.assert_allclose(Surface.read(tmp_path / "a.msh").areas_nm2, surface.areas_nm2)
    with pytest.warns(QpcmWarning, match="flat triangles only"):
        surface.write(tmp_path / "a.stl")


def test_missing_file_suggests_a_bundled_one():
    with pytest.raises(InputError, match=r'Did you mean "sphere\.msh"'):
        Surface.read("spere.msh")
