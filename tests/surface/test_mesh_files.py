"""Valid meshes in their rarer forms, tagged regions, and units."""

import re

import meshio
import numpy as np
import pytest
import samples
from samples import AWKWARD, gmsh_session

from qpcm_chem import InputError, QpcmWarning, Surface, run_job

OCTAHEDRON = meshio.Mesh(
    5.0 * np.vstack([np.eye(3), -np.eye(3)]),
    [("triangle", [[x, y, z] for x in (0, 3) for y in (1, 4) for z in (2, 5)])],
)
FACES = OCTAHEDRON.cells[0].data


def area(path, **keys):
    return Surface.read(path, **keys).areas_nm2.sum()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((x, 277.108) for x in ("reference.msh", "parametric-41.msh", "parametric-22.msh")),
        *((x, 277.108) for x in ("version-40.msh", "gmsh-export.off")),
        *((x, 173.205) for x in ("face-colours.off", "polydata.vtk", "texcoord.ply")),
        ("relative-indices.obj", 173.205),
        ("quad.off", 486),
    ],
)
def test_valid_mesh_is_read(name, expected):
    assert area(AWKWARD / name) == pytest.approx(expected, abs=1e-3)


def binary_polydata(newer):
    head = b"# vtk DataFile Version 5.1\nbinary\nBINARY\nDATASET POLYDATA\nPOINTS 6 float\n"
    head += OCTAHEDRON.points.astype(">f4").tobytes()
    if not newer:
        return head + b"\nPOLYGONS 8 32\n" + np.insert(FACES, 0, 3, axis=1).astype(">i4").tobytes()
    offsets, links = (x.astype(">i8").tobytes() for x in (np.arange(0, 25, 3), FACES))
    sections = b"\nPOLYGONS 9 24\nOFFSETS vtktypeint64\n%b\nCONNECTIVITY vtktypeint64\n%b\n"
    return head + sections % (offsets, links)


def binary_ply():
    head = "ply\nformat binary_little_endian 1.0\nelement vertex 6\n"
    head += "".join(f"property double {x}\n" for x in "xyz") + "element face 8\n"
    head += "property uchar flags\nproperty list uchar int vertex_index\nend_header\n"
    faces = b"".join(b"\7\3" + face.astype("<i4").tobytes() for face in FACES)
    return head.encode() + OCTAHEDRON.points.tobytes() + faces


@pytest.mark.parametrize(
    ("name", "data"),
    [("a.vtk", binary_polydata(False)), ("b.vtk", binary_polydata(True)), ("a.ply", binary_ply())],
    ids=["POLYDATA 4", "POLYDATA 5", "PLY"],
)
@pytest.mark.expects("mesh_repaired")
def test_binary_forms(write, name, data):
    assert area(write(name, data)) == pytest.approx(100 * np.sqrt(3))


def test_relative_indices_count_from_where_they_stand(write):
    one = (AWKWARD / "relative-indices.obj").read_text()
    other = re.sub(r"v (\S+)", lambda found: f"v {float(found[1]) + 20}", one)
    surface = Surface.read(write("two.obj", one + other))
    assert (surface.bodies, surface.size_nm[0]) == (2, pytest.approx(30))


@pytest.mark.expects("mesh_repaired")
def test_polygons(write):
    ring = [(np.cos(k * np.pi / 3), np.sin(k * np.pi / 3)) for k in range(6)]
    text = "COFF\n# a prism\n12 8 0\n" + "".join(
        f"{x} {y} {z} 255 0 0 255\n" for z in (0, 2) for x, y in ring
    )
    text += "6 0 1 2 3 4 5\n6 6 7 8 9 10 11\n"
    text += "".join(f"4 {k} {(k + 1) % 6} {(k + 1) % 6 + 6} {k + 6}\n" for k in range(6))
    assert area(write("prism.off", text)) == pytest.approx(12 + 3 * np.sqrt(3))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.expects("mesh_repaired")
def test_every_piece_of_a_vtu_file_is_read(tmp_path, binary):
    path, texts = tmp_path / "pieces.vtu", []
    for shift, faces in ((0, FACES[:3]), (20, FACES), (0, FACES[3:])):
        cells = [("triangle", faces)]
        meshio.write_points_cells(path, OCTAHEDRON.points + shift, cells, binary=binary)
        texts.append(path.read_text())
    pieces = "".join(re.search(r"(?s)<Piece.*</Piece>", text)[0] for text in texts[1:])
    path.write_text(texts[0].replace("</Piece>", "</Piece>" + pieces))
    surface = Surface.read(path)
    assert (surface.bodies, surface.tesserae) == (2, 16)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "a.ply",
            "ply\nformat ascii 1.0\nelement vertex 1\nend_header\n0 0 0\n",
            "cloud of points",
        ),
        ("a.vtk", "# vtk\n\nASCII\nDATASET STRUCTURED_POINTS\n", "field on a grid"),
        ("a.vtu", '<VTKFile type="PolyData">', "VTK's PolyData"),
        ("a.msh", '(0 "grid")\n', "Fluent"),
        ("a.msh", 'Printf("a script");\n', "does not start with"),
        ("a.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n1 0", r"cut short[^(]*$"),
    ],
)
def test_refusal_names_the_feature(write, name, text, message):
    with pytest.raises(InputError, match=message):
        Surface.read(write(name, text))


def ball_in_air(path, tags, **options):
    """A ball 10 nm across in one of 24 nm."""
    with gmsh_session(MeshSizeMax=5, ElementOrder=2, **options) as gmsh:
        occ = gmsh.model.occ
        occ.fragment([(3, occ.addSphere(0, 0, 0, 5))], [(3, occ.addSphere(0, 0, 0, 12))])
        occ.synchronize()
        for number, name in enumerate(tags, 1):
            gmsh.model.addPhysicalGroup(3, [number], number, name)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize(
    ("name", "tags", "region", "options"),
    [
        ("a.msh", ["silver", "air"], "silver", {}),
        ("a.msh", ["silver", "air"], "silver", {"Binary": 1}),
        ("a.msh", ["silver", "air"], "silver", {"MshFileVersion": 2.2}),
        ("a.msh", ["silver", "air"], "silver", {"MshFileVersion": 4.0}),
        ("a.msh", ["silver", "air"], "silver", {"SaveParametric": 1, "Binary": 1}),
        ("a.msh", ["silver", "air"], "silver", {"NbPartitions": 2}),
        ("a.msh", ["silver"], "silver", {"SaveAll": 1}),
        ("a.msh", ["", ""], 1, {}),
        ("a.msh", [], "part 1", {}),
        ("a.msh", [], "part 1", {"NbPartitions": 2}),
        ("a.vtk", ["silver", "air"], "volume 1", {}),
        ("a.vtk", ["silver", "air"], "volume 1", {"Binary": 1}),
    ],
)
def test_particle_in_air_is_never_merged_with_it(tmp_path, name, tags, region, options):
    path = ball_in_air(tmp_path / name, tags, **options)
    with pytest.raises(InputError, match=f'regions .*{region}".*`region`'):
        Surface.read(path)
    assert area(path, region=region) == pytest.approx(100 * np.pi, rel=0.01)


@pytest.mark.parametrize(
    ("key", "region"), [("gmsh:geometrical", "part 1"), ("eps", "volume -9.5")]
)
def test_any_cell_data_that_tells_the_air_apart_is_heeded(tmp_path, key, region):
    mesh = meshio.read(ball_in_air(tmp_path / "a.msh", ["silver", "air"]))
    values = [
        np.full(len(x), tag)
        for x, tag in zip(mesh.cells, (float(region.split()[1]), 2), strict=True)
    ]
    meshio.write_points_cells(tmp_path / "a.vtu", mesh.points, mesh.cells, cell_data={key: values})
    with pytest.raises(InputError, match=region):
        Surface.read(tmp_path / "a.vtu")
    assert area(tmp_path / "a.vtu", region=region) == pytest.approx(100 * np.pi, rel=0.01)


def test_inner_surface_of_a_mesh_with_no_tags_is_refused(tmp_path):
    with pytest.raises(InputError, match="closed surface inside its volume"):
        Surface.read(ball_in_air(tmp_path / "a.vtk", []))


def test_untagged_parts_that_share_the_outside(tmp_path):
    def boxes(*second):
        with gmsh_session(MeshSizeMax=10) as gmsh:
            occ = gmsh.model.occ
            occ.fragment([(3, occ.addBox(0, 0, 0, 10, 10, 10))], [(3, occ.addBox(*second))])
            occ.synchronize()
            gmsh.model.mesh.generate(3)
            gmsh.write(str(tmp_path / "a.msh"))
        return tmp_path / "a.msh"

    with pytest.raises(InputError, match='"part 1", "part 2"'):
        Surface.read(boxes(-10, -10, 0, 30, 30, 30))
    with pytest.warns(QpcmWarning, match="taken to be of one metal"):
        assert area(boxes(10, 0, 0, 10, 10, 10)) == pytest.approx(1000)


def test_job_names_the_region(tmp_path, qpcm):
    path = ball_in_air(tmp_path / "a.msh", ["silver", "air"])
    job = {"particle": {"mesh": str(path), "region": "silver"}, "material": {"name": "ag"}}
    assert run_job(job).summary["particle"]["size_nm"][2] == pytest.approx(10, abs=0.1)
    assert area(path, region=["silver", "air"]) == pytest.approx(576 * np.pi, rel=0.01)
    assert 'Did you mean "silver"' in qpcm("mesh", path, "--region", "Silvr", "-o", "b.msh").stderr


def tagged_pair(path, by, names):
    nodes, cells = samples.sphere_pair(30, 30)
    tags = 1 + (nodes[cells].mean(axis=1)[:, by] > 0)
    meshio.write_points_cells(
        path, nodes, [("triangle", cells)], file_format="gmsh22", binary=False,
        cell_data={"gmsh:physical": [tags], "gmsh:geometrical": [tags]},
        field_data={name: [tag, 2] for tag, name in enumerate(names, 1)},
    )  # fmt: skip
    return path


@pytest.mark.expects("mesh_repaired")
def test_tagged_bodies_and_tagged_patches(tmp_path):
    path = tmp_path / "pair.msh"
    assert Surface.read(tagged_pair(path, 2, ["lower", "upper"])).bodies == 2
    with pytest.warns(QpcmWarning, match="taken to be of one metal"):
        assert Surface.read(tagged_pair(path, 0, [])).bodies == 2
    with pytest.raises(InputError, match='"gold", "silver"'):
        Surface.read(tagged_pair(path, 0, ["gold", "silver"]))
    assert Surface.read(path, region="silver").vertices_nm[:, 0].min() > 0


def test_metres_and_impossible_sizes(tmp_path):
    size = Surface.read(AWKWARD / "ball-metres.msh", unit="m").size_nm
    np.testing.assert_allclose(size, [9.9, 9.85, 10], atol=0.01)
    with pytest.raises(InputError, match='10 nm with unit = "m"'):
        Surface.read(AWKWARD / "ball-metres.msh")
    meshio.write_points_cells(tmp_path / "mm.off", OCTAHEDRON.points * 1e-6, OCTAHEDRON.cells)
    with pytest.raises(InputError, match="No unit makes it"):
        Surface.read(tmp_path / "mm.off")
