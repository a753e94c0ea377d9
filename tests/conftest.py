import copy
import json
import os
from importlib.util import find_spec

import pytest
import references
import samples
from typer.testing import CliRunner

import qpcm_chem
from qpcm_chem.cli import app
from qpcm_chem.electronic import calculation
from qpcm_chem.surface import loading


def pytest_addoption(parser):
    parser.addoption("--errors", action="store_true", help="print the errors that tests measure")


def pytest_collection_modifyitems(items):
    """Any warning fails a test, but for those whose codes it `expects`."""
    for item in items:
        for code in (x for mark in item.iter_markers("expects") for x in mark.args):
            item.add_marker(pytest.mark.filterwarnings(rf"ignore:(?s).*\[{code}\]$"))


@pytest.fixture(autouse=True)
def print_errors(request, capsys):
    references.MEASURED.clear()
    yield
    if request.config.getoption("--errors") and references.MEASURED:
        with capsys.disabled():
            print(f"\n{request.node.name}:", *(f"{error:.1e}" for error in references.MEASURED))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One for the whole run, so that its workers repeat no fit."""
    own = tmp_path_factory.getbasetemp()
    os.environ["QPCM_CACHE_DIR"] = str(
        (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"
    )


@pytest.fixture(scope="session", autouse=True)
def shapes_meshed_once():
    """Gmsh is deterministic, and takes longer to start than to mesh a shape."""
    run, meshed = loading.run_gmsh, {}

    def remembering(request):
        if request["task"] != "shape":
            return run(request)
        if (key := json.dumps(request)) not in meshed:
            meshed[key] = run(request)
        return copy.deepcopy(meshed[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "run_gmsh", remembering)
        yield


@pytest.fixture(scope="session", autouse=True)
def skipping_without_wheels(shapes_meshed_once):
    """pip has no Gmsh and no tblite for some platforms, so a test that reaches one is skipped."""
    users = {"gmsh": (loading, "run_gmsh"), "tblite": (calculation, "require_tight_binding")}
    with pytest.MonkeyPatch.context() as patch:
        for library, (module, name) in users.items():
            if find_spec(library) is None:
                patch.setattr(module, name, lambda *_, x=library: pytest.importorskip(x))
        yield


@pytest.fixture(scope="session")
def formaldehyde():
    return qpcm_chem.excited_states("formaldehyde", basis="sto-3g", states=4)


@pytest.fixture
def write(tmp_path):
    def written(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return written


@pytest.fixture
def job(write, tmp_path):
    samples.ellipsoid(150, (10, 6, 6), curved=True).write(tmp_path / "body.msh")
    return lambda *parts, **named: write("job.toml", samples.job_text(*parts, **named))


@pytest.fixture
def qpcm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, [str(w) for w in words], catch_exceptions=False)
