"""Gmsh scripts and CAD files, against the closed forms of what they describe."""

import shutil

import numpy as np
import pytest
from samples import AWKWARD, gmsh_session

from qpcm_chem import InputError, QpcmWarning, Surface
from qpcm_chem.workflow.fingerprint import fingerprint
from qpcm_chem.workflow.job import load_job
from qpcm_chem.workflow.sweep import scan_points

OCC = 'SetFactory("OpenCASCADE");\n'
BALL = OCC + "Sphere(1) = {0, 0, 0, 5};\n"
BUILT_IN_BALL = (AWKWARD / "ball.geo").read_text()
IN_AIR = BALL + "Sphere(2) = {0, 0, 0, 20};\nBooleanFragments{Volume{1, 2}; Delete;}{}\n"


def assert_ball(surface, diameter=10):
    assert surface.is_curved
    assert surface.areas_nm2.sum() == pytest.approx(np.pi * diameter**2, rel=1e-3)


@pytest.mark.parametrize(
    "script",
    [
        BUILT_IN_BALL,
        BUILT_IN_BALL + "Mesh.MeshSizeFromCurvature = 12;",
        BALL + 'Box(2) = {12, -4, -4, 8, 8, 8};\nPhysical Surface("particle") = {1};',
        IN_AIR + "Physical Volume(7) = {1};",
        OCC + "Sphere(1) = {0, 0, 0, 1};\nMesh.ScalingFactor = 5;",
        BALL + "Mesh.SecondOrderLinear = 1; Mesh.RecombineAll = 1; Recombine Surface{1};",
        BALL + 'General.Axes = 1;\nMesh 3;\nSave "ball.msh";\nExit;',
    ],
    ids=["built-in", "curvature", "surface group", "volume group", "scaled", "options", "saving"],
)
@pytest.mark.slow
def test_script_gives_what_gmsh_would_save(write, tmp_path, script):
    assert_ball(Surface.read(write("a.geo", script)))
    assert [path.name for path in tmp_path.iterdir()] == ["a.geo"]


@pytest.mark.slow
def test_stretched_sphere_is_not_lost(write):
    script = BALL + "Dilate{{0, 0, 0}, {3, 1, 1}}{Volume{1};}\nSphere(2) = {22, 0, 0, 5};"
    surface = Surface.read(write("a.geo", script))
    eccentricity = np.sqrt(8 / 9)
    spheroid = 50 * np.pi * (1 + 3 * np.arcsin(eccentricity) / eccentricity)
    assert (surface.bodies, surface.size_nm[0]) == (2, pytest.approx(42, abs=0.05))
    assert surface.areas_nm2.sum() == pytest.approx(spheroid + 100 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    "script",
    [
        BALL + "Mesh.CharacteristicLengthMin = 2; Mesh.CharacteristicLengthMax = 2;",
        BUILT_IN_BALL + "Transfinite Curve{:} = 5; Transfinite Surface{:};",
        "Macro Ball\n" + BUILT_IN_BALL + "Return\nCall Ball;\nRecombine Surface{:};",
        OCC + "Sphere(1) = {0, 0, 0, 1};\nMesh.ScalingFactor = 5;",
    ],
    ids=["limits", "transfinite", "quadrilaterals", "scaled"],
)
@pytest.mark.slow
def test_refinement_and_the_molecule_always_refine(write, script):
    path = write("a.geo", script)
    assert Surface.read(path, refinement=2).tesserae > 2.5 * Surface.read(path).tesserae
    near = Surface.read(path, refine_near_nm=[[3.2, 3.2, 3.2]])
    below = np.linalg.norm(near.centroids_nm - 5 / np.sqrt(3), axis=1).argmin()
    assert near.areas_nm2[below] < 0.1


def test_script_never_coarsens_the_mesh(write):
    assert Surface.read(write("a.geo", BALL + "Mesh.MeshSizeFactor = 2;")).tesserae >= 318


def test_small_radius_is_resolved(write):
    script = OCC + "Box(1) = {0, 0, 0, 10, 10, 10};\nFillet{1}{1}{0.5}"
    surface = Surface.read(write("a.geo", script))
    on_fillet = np.abs(surface.normals).max(axis=1) < 0.999
    corners = surface.vertices_nm[surface.triangles[on_fillet]]
    assert np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1).max() < 0.5


def test_files_beside_a_script_are_read_and_watched(write, tmp_path):
    (tmp_path / "parts").mkdir()
    shutil.copy(AWKWARD / "ball.step", tmp_path / "parts")
    inner = write("parts/ball.geo", OCC + 'v() = ShapeFromFile("ball.step");\n')
    assert_ball(Surface.read(write("a.geo", 'Include "parts/ball.geo";')))
    job = write(
        "job.toml", 'particle.mesh = "a.geo"\nmaterial.name = "ag"\nscan.spectrum.points = [5]'
    )
    before = fingerprint(scan_points(load_job(job))[0].job)
    inner.write_text(BALL)
    assert fingerprint(scan_points(load_job(job))[0].job) != before
    inner.write_text('SystemCall "true";')
    with pytest.raises(InputError, match=r"line 1: ball\.geo: line 1: SystemCall is not allowed"):
        Surface.read(tmp_path / "a.geo")


@pytest.mark.slow
def test_regions_of_a_script(write):
    path = write("a.geo", IN_AIR + 'Physical Volume("gold") = {1}; Physical Volume("air") = {2};')
    with pytest.raises(InputError, match=r'"(gold|air)", "(gold|air)"'):
        Surface.read(path)
    assert_ball(Surface.read(path, region="gold"))
    assert_ball(Surface.read(path, region=["gold", "air"]), 40)


def test_solid_in_metres_is_refused_at_once(write):
    with pytest.raises(InputError, match="Draw it in nm"):
        Surface.read(write("a.geo", OCC + "Cylinder(1) = {0, 0, 0, 40e-9, 0, 0, 1e-8};"), unit="m")


@pytest.mark.slow
def test_cad_files(tmp_path, write):
    with gmsh_session() as gmsh:
        gmsh.model.occ.addSphere(0, 0, 0, 50)
        gmsh.model.occ.synchronize()
        gmsh.write(str(tmp_path / "ball.brep"))
    assert_ball(Surface.read(tmp_path / "ball.brep", unit="angstrom"))
    step = (AWKWARD / "ball.step").read_text()
    assert_ball(Surface.read(AWKWARD / "ball.step", refinement=1.5))
    with pytest.warns(QpcmWarning, match="says that it is in um"):
        assert_ball(Surface.read(write("um.STP", step.replace(".MILLI.", ".MICRO."))))
    metres = step.replace(".MILLI.", "$").replace("5.)", "5.E-09)").replace("1.E-07", "1.E-16")
    assert_ball(Surface.read(write("m.step", metres), unit="m"))
