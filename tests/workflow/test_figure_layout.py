"""Labels say what a key means, ticks lie on scanned values, and legends are clear of everything."""

import json
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import qpcm_chem as qc
from qpcm_chem.report.panels import panels_figure
from qpcm_chem.studies.compare import comparison_figures
from qpcm_chem.studies.scan_files import scan_figures, scanned
from qpcm_chem.workflow.job import known_keys
from qpcm_chem.workflow.key_labels import key_labels

JOB = {
    "particle": {"shape": "rod"},
    "body": [{"shape": "sphere"}, {"shape": "disc"}],
    "shell": [{"material": {}}],
    "substrate": {"film": [{}, {}]},
    "molecule": {"dipoles": [{}]},
    "placement": [{}, {}],
}


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("particle.size_nm.1", "Length (nm)"),
        ("body.2.size_nm.2", "Thickness of body 2 (nm)"),
        ("shell.thickness_nm", "Thickness of the shell (nm)"),
        ("shell.1.material.epsilon", "Permittivity of the shell"),
        ("substrate.film.2.thickness_nm", "Thickness of film 2 (nm)"),
        ("substrate.gap_nm", "Particle–substrate gap (nm)"),
        ("placement.2.position_nm.3", "Position z of molecule 2 (nm)"),
        ("molecule.dipoles.1.energy_ev", "Transition energy (eV)"),
        ("drive.intensity_w_per_cm2", "Intensity (W/cm²)"),
    ],
)
def test_key_is_labelled_in_words_with_its_unit(key, label):
    assert key_labels([key], JOB) == [label]


def test_no_label_is_a_key_and_no_two_are_alike():
    keys = [x.replace("materials.", "materials.core.") for x in known_keys()]
    assert not [
        x
        for key in keys
        for x in key_labels([key], JOB)
        if "_" in x or "." in x.replace("a.u.", "")
    ]
    assert len(set(key_labels(keys, JOB))) == len(keys)


def drawn(figure):
    FigureCanvasAgg(figure).draw()
    return figure


@pytest.mark.parametrize("seed", range(6))
def test_ticks_lie_on_scanned_values_and_apart(seed):
    random, count = np.random.default_rng(seed), [3, 9, 50][seed % 3]
    values = (
        np.linspace(1.7, 1.7 + random.random(), count)
        if seed < 3
        else 10 ** random.uniform(0, 6, count)
    )
    (axes,) = drawn(panels_figure({"x": values.tolist()}, {"y": values})).axes
    assert len(axes.get_xticks()) > 1 and set(axes.get_xticks()) <= set(values)
    boxes = [x.get_window_extent() for x in axes.get_xticklabels()]
    assert all(a.x1 < b.x0 for a, b in pairwise(boxes))


def assert_clear(figure):
    """Every legend lies inside the figure, and outside each panel and its title."""
    page = drawn(figure).bbox.padded(1)
    for legend in filter(None, [*figure.legends, *(x.get_legend() for x in figure.axes)]):
        box = legend.get_window_extent()
        assert page.contains(*box.min) and page.contains(*box.max)
        for axes in figure.axes:
            assert not box.padded(-1).overlaps(axes.bbox)
            if axes.get_title("left"):
                assert not box.padded(-6).overlaps(axes._left_title.get_window_extent())  # noqa: SLF001
    for label in (x.label for axes in figure.axes for x in (axes.xaxis, axes.yaxis)):
        box = label.get_window_extent()
        assert not label.get_text() or (page.contains(*box.min) and page.contains(*box.max))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qpcm_chem.QpcmWarning")
@pytest.mark.parametrize("has_band", [False, True])
def test_no_legend_covers_a_curve_or_is_cut_off(tmp_path, has_band):
    dye = {"dipoles": [{"energy_ev": 2.2, "dipole_au": [3, 0, 0]}], "linewidth_ev": 0.03}
    job = {
        "molecule": dye,
        "particle": {"shape": "sphere", "size_nm": 20, "refinement": 0.6},
        "material": {"name": "Au/Olmon-sc"},
        "substrate": {"gap_nm": 2, "material": {"epsilon": 2.25}},
        "placement": {"gap_nm": 3},
        "collection": {"numerical_aperture": 0.9},
        "emission": {},
        "spectrum": {"start_nm": 450, "stop_nm": 700, "points": 60},
    }
    if has_band:
        dye |= {"vibrations": [{"energy_ev": 0.17, "huang_rhys": 0.4}], "broadening_ev": 0.07}
    job |= (
        {"raman": {"laser_nm": 633}}
        if has_band
        else {"drive": {"energy_ev": 2.2, "intensity_w_per_cm2": 1e4}}
    )
    both = qc.compare_job(job)
    qc.scan_job(
        job
        | {
            "scan": {
                "molecule.linewidth_ev": [0.02, 0.03],
                "collection.numerical_aperture": [0.5, 0.9],
            }
        },
        output=tmp_path,
    )
    points = json.loads((tmp_path / "scan.json").read_text())["points"]
    scan = scanned(
        [x["values"] for x in points], [qc.Result.load(tmp_path / x["file"]) for x in points]
    )
    bare = qc.run_job(
        {
            key: x
            for key, x in job.items()
            if key in ("particle", "material", "substrate", "collection", "spectrum")
        }
    )
    for figures in (
        both[0].figures(),
        bare.figures(),
        comparison_figures(*both),
        scan_figures(scan, None, None, []),
    ):
        for figure in figures.values():
            assert_clear(figure)


def test_overlay_draws_our_curve_between_the_measured_points(tmp_path):
    rows = "".join(f"{x},{1 / (1 + (x - 2) ** 2 / 0.0025)}\n" for x in np.linspace(1.8, 2.2, 12))
    (tmp_path / "a.csv").write_text(f"energy_ev,extinction\n{rows}")
    dye = {"dipoles": [{"energy_ev": 2, "dipole_au": [3, 0, 0]}], "linewidth_ev": 0.1}
    job = {"molecule": dye, "measurement": {"file": str(tmp_path / "a.csv")}}
    qc.run_job(job).save(tmp_path / "r.h5")
    figure = qc.Result.load(tmp_path / "r.h5").figures()["measurement"]
    x, y = np.array(figure.axes[0].lines[1].get_data())[:, :-1]
    lorentzian = 1 / (1 + (x - 2) ** 2 / 0.0025)
    assert len(x) > 500 and np.abs(y / y.max() - lorentzian).max() < 0.03
    assert_clear(figure)
