"""An observable that the studies have never seen, and what they give of every result."""

import csv
import io
import json
import re
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import numpy as np
import pytest
import samples
from references import peak_error, sphere_self_energy

import qpcm_chem as qc
from qpcm_chem.base import progress
from qpcm_chem.base.units import MEV
from qpcm_chem.observables.registry import OBSERVABLES, with_datasets
from qpcm_chem.results.dataset import SPECTRUM, Dataset
from qpcm_chem.results.summary import Summary

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_observable_of_the_architecture_page_appears_everywhere(tmp_path):
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    page = page.partition("## Adding an observable")[2]
    package = shutil.copytree(Path(qc.__file__).parent, tmp_path / "qpcm_chem")
    (package / "observables/lamb_shift").mkdir()
    code, job = (re.search(rf"```{x}.*\n((?s:.*?))```", page)[1] for x in ("py", "toml"))
    (package / "observables/lamb_shift/__init__.py").write_text(code, encoding="utf-8")
    registry, line = package / "observables/registry.py", '"lamb_shift.LambShift",'
    registry.write_text(registry.read_text().replace("_NAMES = (", f"_NAMES = ({line}"))
    (tmp_path / "a.toml").write_text(job)
    (tmp_path / "sizes.csv").write_text("diameter\n8\n14\n")
    (tmp_path / "b.toml").write_text(job + 'distribution.file = "sizes.csv"')

    def python(*words):
        return subprocess.check_output([sys.executable, *words], cwd=tmp_path, text=True)

    def read(name):
        text = (tmp_path / name).read_text()
        return (
            json.loads(text) if name.endswith("json") else list(csv.DictReader(io.StringIO(text)))
        )

    def exact(diameter=10, gap=2, energies=(2.0,)):
        epsilon = samples.GOLD.epsilon(energies)
        return -9 * sphere_self_energy(epsilon, diameter / 2, diameter / 2 + gap, True).real / MEV

    printed = {
        x: python("-m", "qpcm_chem", x, "a.toml", "-o", x) for x in ("run", "scan", "compare")
    }
    python("-m", "qpcm_chem", "run", "b.toml", "-o", "mean")
    assert "Lamb shift (meV)" in printed["run"] and "lamb_shift_mev" in printed["compare"]
    found = [read(f"{x}/summary.json")["lamb_shift"]["lamb_shift_mev"] for x in ("run", "mean")]
    found += [float(x["lamb_shift_mev"]) for x in read("scan/lamb_shift.csv")]
    wanted = np.ravel([exact(), (exact(8) + exact(14)) / 2, exact(), exact(gap=4)])
    np.testing.assert_allclose(found, wanted, 0.01)
    curve = np.array([float(x["lamb_shift_mev"]) for x in read("run/spectrum.csv")])
    assert peak_error(curve, exact(energies=np.linspace(2.1, 2.7, 31))) < 0.01
    assert all((tmp_path / x / "lamb_shift.png").exists() for x in ("run", "scan", "mean"))
    again = "import qpcm_chem as qc; r = qc.Result.load('run/result.h5'); "
    again += "print(r, list(r.tables['spectrum'].columns))"
    loaded = python("-c", again)
    assert loaded.count("Lamb shift (meV)") == 1 and "'lamb_shift_mev'" in loaded


def assert_of_type(value, kind, name):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if typing.is_typeddict(kind):
        hints = typing.get_type_hints(kind)
        assert kind.__required_keys__ <= value.keys() <= hints.keys(), name
        for key, x in value.items():
            assert_of_type(x, hints[key], key)
    elif type(None) in arguments:
        assert value is None or not assert_of_type(value, arguments[0], name)
    else:
        assert isinstance(value, (int, float) if kind is float else origin or kind), name
        for item in value if origin is list else ():
            assert_of_type(item, arguments[0], name)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/data/result-*.h5")), ids=lambda x: x.stem)
def test_stored_summary_has_its_declared_types_and_is_saved_again_whole(path, tmp_path):
    result = qc.Result.load(path)
    summary = dict(result.summary)
    for kind in OBSERVABLES:
        if (section := summary.pop(kind.name, None)) is not None:
            assert_of_type(section, typing.get_type_hints(kind.summary)["return"], kind.name)
    assert_of_type(summary, Summary, "summary")
    result.save(tmp_path / "again.h5")
    assert repr(qc.Result.load(tmp_path / "again.h5")) == repr(result)


@pytest.mark.expects("retardation")
def test_scan_gives_each_points_peak_and_width(job, tmp_path):
    """A Drude sphere peaks at ω_p/√(1 + 2ε), with the width γ."""
    samples.ellipsoid(150, curved=True).write(tmp_path / "ball.msh")
    keys = {
        "particle": {"mesh": str(tmp_path / "ball.msh")},
        "material": {"drude_lorentz": {"plasma_ev": 5, "damping_ev": 0.1}},
        "spectrum": {"start_ev": 2, "stop_ev": 3.2},
        "scan": {"particle.medium_epsilon": [1, 2], "spectrum.points": [71, 15]},
    }
    qc.scan_job(keys, output=tmp_path)
    points = json.loads((tmp_path / "scan.json").read_text())["points"]
    peaks = 5 / np.sqrt([3, 5])
    assert [x["peak_ev"] for x in points[::2]] == pytest.approx(peaks, abs=2e-3)
    assert [x["width_mev"] for x in points[::2]] == pytest.approx([100, 100], abs=1)
    assert [x["width_mev"] for x in points[1::2]] == [None, None]


@pytest.mark.parametrize("where", ["terminal", "notebook", "file"])
def test_progress_bar_shows_the_time_left_to_whoever_watches(monkeypatch, capsys, where):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: where == "terminal")
    if where == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    assert list(progress.with_progress(iter("abc"), 3, "point")) == list("abc")
    assert bool(re.search(r"2/3 \[00:00<00:00", capsys.readouterr().err)) == (where != "file")


@pytest.mark.parametrize(("name", "value"), [("scattering_nm2", 1.0), ("gain", 1j)])
def test_column_that_would_spoil_the_spectrums_file_is_refused(name, value):
    result = qc.Result.load(ROOT / "tests/data/result-v7.h5")
    data = Dataset({}, {SPECTRUM: {name: np.full(len(result.spectrum.energies_ev), value)}})
    with pytest.raises(TypeError, match=name):
        with_datasets(result, {OBSERVABLES[-1]: data})
