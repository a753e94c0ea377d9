"""Distributions of sizes, and measured spectra over a result."""

import json
from pathlib import Path

import mie
import numpy as np
import pytest
from references import ellipsoid_polarizability, peak_error
from samples import GOLD, SILVER
from scatterers import diatomic_fchk

import qpcm_chem as qc
from qpcm_chem.base.units import EV_TIMES_NM
from qpcm_chem.observables.spectrum.scan_figures import scan_figure
from qpcm_chem.tables.sizes import read_size_table

slow = pytest.mark.slow
DATA = Path(__file__).parents[1] / "data"
ENERGIES = np.linspace(1.5, 3.0, 151)
DYE = {"dipoles": [{"energy_ev": 2.3, "dipole_au": [3, 0, 0]}], "linewidth_ev": 0.08}
BALL = {
    "particle": {"shape": "sphere", "size_nm": 10, "refinement": 0.6},
    "material": {"name": "au"},
    "spectrum": {"start_ev": 1.9, "stop_ev": 2.9, "points": 101},
}
IMAGEJ = " ,Area,Major,Minor,Angle\n1,2400,80.5,30.5,12\n2,2500,90.5,28.5,170\n3,2300,85,29,3\n"
RODS = [[80.5, 30.5], [90.5, 28.5], [85, 29]]


def spheroid(size_nm, material=GOLD):
    """The closed form, as a spectrum."""
    axes = np.array(size_nm)[[0, 1, 1]]
    along = ellipsoid_polarizability(material.epsilon(ENERGIES), axes, mie.WATER)
    alpha = along if along.ndim == 3 else along[..., None] * np.eye(3)
    return qc.Spectrum(
        energies_ev=ENERGIES, coupled=alpha, coupled_full=alpha, particle=alpha, molecule=0 * alpha,
        spectral_density_mev=np.empty((len(ENERGIES), 0)), lines_ev=np.empty(0), linewidth_ev=0.01,
        medium_epsilon=mie.WATER,
    )  # fmt: skip


def table_text(rows, head="length,width"):
    return "\n".join([head, *(",".join(map(str, np.ravel(row).tolist())) for row in rows)]) + "\n"


def mean_of(tables, name):
    return np.mean([x[name] for x in tables], axis=0)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=slow)])
def test_mean_of_spheroids_takes_few_of_them(seed, write):
    rows, asked = np.random.default_rng(seed).normal([40, 14], [5, 1.2], (100, 2)), []
    path = write("sizes.csv", table_text(rows))
    mean = qc.mean_spectrum(lambda x: asked.append(x) or spheroid(x), size_nm=[40, 14], file=path)
    tables = [spheroid(x).table() for x in rows]
    for name in ("extinction_nm2", "scattering_nm2", "absorption_nm2", "coupled_re"):
        assert peak_error(mean.table()[name], mean_of(tables, name)) < 0.01
    assert len(asked) <= 15


@slow
@pytest.mark.parametrize(
    ("metal", "size", "spread"), [(GOLD, 80, 0.15), (SILVER, 60, 0.2)], ids=["au", "ag"]
)
def test_distribution_of_spheres_is_the_mean_of_mies(metal, size, spread):
    job = {
        "particle": {"shape": "sphere", "size_nm": size, "medium_epsilon": mie.WATER},
        "material": {"name": metal.name},
        "model": {"retardation": True},
        "spectrum": {"start_ev": 1.8, "stop_ev": 3.6, "points": 91},
        "distribution": {"relative_spread": spread},
    }
    table = qc.run_job(job).spectrum.table()
    steps, weights = np.polynomial.hermite_e.hermegauss(41)
    energies, kept = table["energy_ev"], np.abs(steps) < 4.5
    each = [
        mie.cross_sections(metal.epsilon(energies), size * (1 + spread * x), energies)
        for x in steps[kept]
    ]
    exact = np.tensordot(weights[kept] / weights[kept].sum(), each, 1)
    for name, curve in zip(("extinction_nm2", "scattering_nm2"), exact, strict=True):
        assert peak_error(table[name], curve) < 0.01


PARTS = {
    "shell on glass": {
        "shell": [{"thickness_nm": 4, "material": {"epsilon": 2.1}}],
        "substrate": {"gap_nm": 1, "material": {"epsilon": 2.25}},
        "light": {"direction": [0, 0.8, 0.6], "polarization": [1, 0, 0]},
        "collection": {"numerical_aperture": 0.9},
    },
    "molecule": {"molecule": DYE, "placement": {"gap_nm": 2}},
    "coat": {"molecule": DYE, "placement": {"gap_nm": 2, "tilt_deg": 0}, "ensemble": {"count": 70}},
}


@slow
@pytest.mark.parametrize("name", list(PARTS))
@pytest.mark.expects("coarse_mesh", "retardation")
def test_distribution_is_the_mean_of_its_rows(name, write):
    rows = [[length, 8.0] for length in np.linspace(14, 22, 10).tolist()]
    job = BALL | PARTS[name] | {"spectrum": {"start_ev": 1.8, "stop_ev": 2.6, "points": 41}}

    def rod(size):
        return job | {"particle": {"shape": "rod", "size_nm": size, "refinement": 0.7}}

    path = write("rods.csv", table_text(rows))
    mean = qc.run_job(rod([18, 8]) | {"distribution": {"file": str(path)}})
    table, each = mean.spectrum.table(), [qc.run_job(rod(x)).spectrum.table() for x in rows]
    assert mean.summary["distribution"]["solved"] < 10
    for column in (x for x in table.columns if x.endswith("_nm2") or x.startswith("difference")):
        if (exact := mean_of(each, column)).any():
            assert peak_error(table[column], exact) < (0.02 if column.endswith("_nm2") else 0.05)


@slow
def test_distribution_is_compared_on_dask(tmp_path):
    from distributed import LocalCluster

    job = BALL | {"distribution": {"relative_spread": 0.1}}
    with LocalCluster(1, processes=False, dashboard_address=None) as cluster:
        generic, simple = qc.compare_job(job, output=tmp_path, scheduler=cluster.scheduler_address)
    one = qc.run_job(BALL).spectrum.table()["absorption_nm2"]
    # A small sphere absorbs as its volume, whose mean is 1 + 3 × 0.1² times the typical one.
    assert peak_error(generic.spectrum.table()["absorption_nm2"], 1.03 * one) < 1e-3
    assert simple.summary["distribution"]["solved"] == 5


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (IMAGEJ, None),
        (IMAGEJ, ["major", "Minor"]),
        ("a,b,clumped\n80.5,30.5,N\n90.5,28.5,Y\n85,29,N\n", None),
        ("a,b,note\n80.5,30.5,min\n90.5,28.5,max\n85,29,\n", None),
        ("#\nSample,Au20\nVoltage (kV),80\na,b\n80.5,30.5\n90.5,28.5\n85,29\n", None),
        ("a,b,,,\n80.5,30.5,,Mean,85.3\n90.5,28.5,,,\n85,29,,,\n", None),
        (IMAGEJ.replace("Angle\n", "Angle\n-,-,nm,-,-\n"), None),
        (IMAGEJ.replace(",", "\t"), [3, 4]),
        (IMAGEJ.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), None),
        (
            " ,Label,Major,Minor\n1,a.tif,80.5,30.5\n2,a.tif,90.5,28.5\n3,b.tif,85,29\n"
            "4,Mean,85.3,29.3\n5,SD,5,1\n",
            None,
        ),
        ("Batch 7\n\nWidth (nm),Length (nm)\n30.5,80.5\n28.5,90.5\n29,85\n,\n", None),
        ("a (µm) b (µm)\n0.0805 0.0305\n0.0905 0.0285\n0.085 0.029\n".replace(" (", "("), None),
        ("1,80.5,30.5\n2,90.5,28.5\n3,85,29\n", None),
        ("n,a,b\n1,80.5,30.5\n2,90.5,28.5\n3,85,29\nMittelwert,85,29\nAnzahl,3,3\n", None),
        ("id,a,b\nMini,80.5,30.5\nMaxi,90.5,28.5\nc,85,29\nStd. Dev. (nm),5,1\nN,3,3\n", None),
    ],
)
@pytest.mark.expects("statistics_rows")
def test_tables_of_sizes_are_read(text, columns, write):
    table = read_size_table(write("t.csv", text), 2, columns, is_long=True)
    np.testing.assert_allclose(table.sizes, RODS)


@pytest.mark.parametrize(
    "text", ["d\n20,5\n31\n19,25\n", "20.5\n31\n19.25\n", "n,d\n1,20.5\n2,31\n3,19.25\n"]
)
def test_one_column_of_sizes_is_read(text, write):
    table = read_size_table(write("t.csv", text), 1, None, is_long=False)
    np.testing.assert_allclose(table.sizes[:, 0], [20.5, 31, 19.25])


ROD = {"particle": {"shape": "rod", "size_nm": [85, 29]}}


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (IMAGEJ, {}, "not clear which"),
        (IMAGEJ.replace("90.5", "20"), ROD, "line 3.*length the larger"),
        (IMAGEJ.replace("90.5", "n/a"), ROD, "line 3 has 'n/a'"),
        (IMAGEJ.replace("Major,Minor", "Major (px),Minor (px)"), ROD, "pixels"),
        ("d\n0.01\n0.011\n", {}, "Check its unit"),
        ("Diameter (nm),Number (%)\n8,5\n10,90\n12,5\n", {}, "a histogram"),
        ("diameter,Anzahl\n6,1\n8,9\n10,20\n12,7\n14,2\n", {}, "a histogram"),
        ("Länge,Anzahl\n70,21\n75,29\n80,40\n85,37\n90,22\n", ROD, "a histogram"),
        (",d\ncount,30\nmean,10\nstd,1\n25%,9\n50%,10\n", {}, "only statistics"),
        ("d\n#DIV/0!\n10\n11\n", {}, "line 2 has .*DIV/0!"),
        ("d\n10\n11\nca. 12\n", {}, "line 4 has 'ca. 12'"),
        ("d\nabout 12\n10\n11\n", {}, "line 2 has 'about 12'"),
        ("d\ninf\n10\n11\n", {}, "line 2 has 'inf'"),
        ("d\n10\n", {"particle": {"mesh": "ellipsoid-tip-refined"}}, "needs one"),
        ("", {"distribution": {"relative_spread": 10}}, "relative_spread is 10"),
        ("", {"distribution": {"relative_spread": [0.1, 0.1]}}, "one for each"),
    ],
)
def test_distribution_is_refused_by_cause(text, changes, message, write):
    with pytest.raises(qc.InputError, match=message):
        qc.run_job(BALL | {"distribution": {"file": str(write("t.csv", text))}} | changes)


@pytest.mark.parametrize(("scale", "form"), [(1, ".0f"), (1, ".2f"), (1e-3, ".4f"), (1e-9, ".2E")])
@pytest.mark.expects("statistics_rows")
def test_statistics_are_told_by_their_values_and_no_particle_is_lost(scale, form, write):
    rng = np.random.default_rng(0)

    def count(*batches, statistics=()):
        lines = []
        for sizes in batches:
            lines += [f"{x:{form}}" for x in sizes] + [f"{find(sizes):#.6g}" for find in statistics]
        path = write("t.csv", "\n".join(["d", *lines]))
        return len(read_size_table(path, 1, None, is_long=False).sizes)

    for _ in range(25):
        sizes = rng.uniform(15, 60) * np.exp(rng.normal(0, rng.uniform(0.05, 0.25), 30))
        sizes = np.array([float(f"{scale * x:{form}}") for x in sizes])
        assert count(sizes) == 30
        with pytest.warns(qc.QpcmWarning, match="taken as statistics"):
            assert count(sizes, statistics=[np.mean, np.std, np.max, np.sum]) == 30
        assert count(*np.split(sizes, 2), statistics=[np.mean, np.std]) == 30


def test_series_of_sizes_is_no_histogram(write):
    rows = np.column_stack([np.linspace(60, 100, 9), np.linspace(20, 24, 9)])
    table = read_size_table(write("t.csv", table_text(rows, "a,b")), 2, None, is_long=True)
    np.testing.assert_array_equal(table.sizes, rows)


def test_particles_that_light_does_not_see_have_a_mean():
    clear = qc.Material.constant(mie.WATER)
    mean = qc.mean_spectrum(lambda x: spheroid(x, clear), size_nm=[40, 14], relative_spread=0.1)
    assert np.abs(mean.table()["extinction_nm2"]).max() < 1e-20


def test_decimal_commas_are_not_dropped(write):
    with pytest.raises(qc.InputError, match="decimal marks"):
        read_size_table(write("t.csv", "40,5\n42,5\n"), 1, [1], is_long=False)


def test_outlier_among_the_sizes_is_warned_of(write):
    path = write("t.csv", table_text([[40, 14], [42, 14], [38, 14], [41, 14], [400, 14]]))
    with pytest.warns(qc.QpcmWarning, match="line 6 with"):
        qc.mean_spectrum(spheroid, size_nm=[40, 14], file=path)


def lorentzian(energies, peak, width):
    return 1 / (1 + ((energies - peak) / (width / 2)) ** 2)


def one_line():
    """A free emitter, whose absorption is a line at 2.3 eV and 80 meV wide."""
    emitter = qc.ExcitedStates.point_dipoles(energies_ev=[2.3], dipoles_au=[[3, 0, 0]])
    return qc.couple(emitter, qc.Particle.none(), linewidth_ev=0.08).spectrum(
        np.linspace(1.8, 2.8, 501)
    )


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.expects("saturation")
def test_noisy_measurement_gives_its_peak_and_width(seed, write):
    nm = np.arange(400.0, 700)
    y = 0.7 * lorentzian(EV_TIMES_NM / nm, 2.26, 0.12) + np.random.default_rng(seed).normal(
        0, 0.01, 300
    )
    y[250:253] = 3  # a cosmic ray
    path = write("m.csv", table_text(zip(nm, y, strict=True), "nm,Abs"))
    with pytest.warns(qc.QpcmWarning, match="a spike"):
        found = one_line().against(path).summary
    assert found["peak_difference_ev"] == pytest.approx(0.04, abs=0.005)
    assert found["width_mev"] == pytest.approx(80, abs=1)
    assert found["measured_width_mev"] == pytest.approx(120, abs=5)
    assert found["scaled"]


@pytest.mark.parametrize(
    ("heading", "column", "factor"),
    [
        ("Absorption (cm^2)", "absorption_nm2", 1e-14),
        ("sigma (10^-12 cm^2)", "absorption_nm2", 1e-2),
        ("sigma (10⁻³ nm²)", "absorption_nm2", 1e3),
        ("sigma (1e3 nm2)", "absorption_nm2", 1e-3),
        ("molar absorptivity", "molecule_absorptivity", 1),
        ("ε (cm2 mmol-1)", "molecule_absorptivity", 1),
    ],
)
def test_measurement_with_a_unit_is_not_scaled(heading, column, factor, write):
    table = one_line().table()
    rows = zip(table["energy_ev"], 2 * factor * table[column], strict=True)
    found = one_line().against(
        write("m.csv", table_text(rows, f"eV,{heading}")), quantity="absorption"
    )
    assert not found.summary["scaled"]
    assert peak_error(found["measured"], 2 * found["computed"]) < 1e-6


@pytest.mark.parametrize(
    "heading",
    ["I (W/m^2)", "counts per cm2", "I (W m-2)", "sigma (50 nm2)", "sigma (5x10^-14 cm^2)",
     "10^-3 sigma (nm^2)", "ε/5 (M-1 cm-1)", "ε (10^2 M-1 cm-1)"],
)  # fmt: skip
def test_measurement_with_no_plain_area_is_scaled(heading, write):
    table = one_line().table()
    rows = zip(table["energy_ev"], 7e5 * table["absorption_nm2"], strict=True)
    found = one_line().against(write("m.csv", table_text(rows, f"eV,{heading}"))).summary
    assert found["scaled"]
    assert found["misfit"] < 1e-6


@pytest.mark.expects("no_peak")
def test_suspect_measurement_is_warned_of(write):
    nm = np.arange(450.0, 680, 0.2)
    band = lorentzian(EV_TIMES_NM / nm, 2.3, 0.08)

    def against(y, heading="signal"):
        path = write("m.csv", table_text(zip(nm, y, strict=True), f"nm,{heading}"))
        return one_line().against(path).summary

    with pytest.warns(qc.QpcmWarning, match="a spike at 656"):
        found = against(band - 3 * (np.abs(nm - 656.3) < 0.6))
    assert found["misfit"] == pytest.approx(against(band)["misfit"], rel=0.01)
    assert against(band + 0.7 * lorentzian(nm, 656, 0.4))["misfit"] > 0.02  # a line, and no spike
    with pytest.warns(qc.QpcmWarning, match="times narrower"):
        against(band + 5 * np.exp(-(((nm - 656) / 2) ** 2)))
    with pytest.warns(qc.QpcmWarning, match="no transmittance"):
        against(100 * 10**-band)
    with pytest.raises(qc.InputError, match="a transmittance"):
        against(100 * 10**-band, "T [%]")


def test_thousands_marks_do_not_cut_a_spectrum_short(write):
    text = "nm;Abs\n" + "".join(f"{x:,.1f};0.5\n" for x in range(450, 1100, 5))
    with pytest.raises(qc.InputError, match=r"line 112 has 1,000\.0"):
        one_line().against(write("m.csv", text))


def test_sample_is_named_as_a_cary_writes_it(write):
    nm = np.arange(450.0, 650)
    rows = zip(nm, 0 * nm + 0.1, nm, lorentzian(EV_TIMES_NM / nm, 2.3, 0.08), strict=True)
    head = "blank,,Au40,\nWavelength (nm),Abs,Wavelength (nm),Abs"
    found = one_line().against(write("m.csv", table_text(rows, head)), column="Au40")
    assert found.summary["peak_difference_ev"] == pytest.approx(0, abs=0.002)


def test_highest_measured_peak_is_compared(write):
    """The plasmon stands on an interband slope, so an aggregate's lower band is more prominent."""
    x = np.linspace(1.8, 2.8, 201)
    slope = 0.7 / (1 + np.exp((2.3 - x) / 0.03))
    y = slope + 0.5 * lorentzian(x, 2.35, 0.1) + 0.7 * lorentzian(x, 1.95, 0.1)
    found = one_line().against(write("m.csv", table_text(zip(x, y, strict=True), "eV,Abs")))
    assert found.summary["measured_peak_ev"] == pytest.approx(x[y.argmax()], abs=0.01)
    y = 0.5 * lorentzian(x, 2.3, 0.1) + lorentzian(x, 1.95, 0.1)
    with pytest.warns(qc.QpcmWarning, match="another of its peaks is nearer"):
        one_line().against(write("m.csv", table_text(zip(x, y, strict=True), "eV,Abs")))


def test_scan_names_the_point_that_fits_best(write, qpcm, tmp_path):
    nm = np.arange(450.0, 650)
    rows = zip(nm, 0 * nm + 1, lorentzian(EV_TIMES_NM / nm, 2.31, 0.08), strict=True)
    write("m.csv", table_text(rows, "nm,blank,dye"))
    text = (
        "molecule = { dipoles = [{ energy_ev = 2, dipole_au = [3, 0, 0] }], linewidth_ev = 0.08 }\n"
    )
    text += 'measurement = { file = "m.csv", column = "dye" }\nspectrum.points = 200\n'
    done = qpcm("scan", write("job.toml", text + "scan.molecule.bright_ev = [2.2, 2.3, 2.4]\n"))
    assert "Point 2 fits best: molecule.bright_ev = 2.3" in done.stdout
    assert json.loads((tmp_path / "job-results/scan.json").read_text())["best_point"] == 2
    assert (tmp_path / "job-results/measurement.png").exists()


@slow
def test_measured_fluorescence_counts_photons_for_each_nm(write, tmp_path):
    dye = DYE | {"vibrations": [{"energy_ev": 0.17, "huang_rhys": 0.9}], "broadening_ev": 0.08}
    job = {
        "molecule": dye,
        "emission": {},
        "spectrum": {"start_ev": 1.4, "stop_ev": 2.5, "points": 300},
    }
    table = qc.run_job(job).spectrum.table()
    per_nm = -table["fluorescence_per_ev"] * np.gradient(table["energy_ev"], table["wavelength_nm"])
    path = write(
        "f.csv", table_text(zip(table["wavelength_nm"], 7 * per_nm, strict=True), "nm,counts")
    )
    result = qc.run_job(
        job | {"measurement": {"file": str(path), "quantity": "fluorescence"}}, output=tmp_path
    )
    assert result.summary["measurement"]["misfit"] < 1e-3
    assert result.summary["measurement"]["scale"] == pytest.approx(1 / 7, rel=1e-3)
    loaded = qc.Result.load(tmp_path / "result.h5").measurement
    np.testing.assert_equal(loaded.columns, result.measurement.columns)
    assert list(loaded.columns) == ["wavelength_nm", "measured", "computed"]
    emitter = qc.ExcitedStates.point_dipoles(energies_ev=[2.3], dipoles_au=[[3, 0, 0]])
    banded = emitter.with_vibrations(dye["vibrations"], broadening_ev=0.08)
    system = qc.couple(banded, qc.Particle.none(), linewidth_ev=0.08)
    in_python = system.emission(table["energy_ev"]).against(path)
    np.testing.assert_allclose(in_python["computed"], loaded["computed"], rtol=1e-9)
    with pytest.raises(qc.InputError, match="no fluorescence spectrum"):
        system.emission().against(path)


def test_scan_of_apertures_draws_what_is_collected():
    ball = qc.couple(
        None, qc.Particle(qc.Surface.shape("sphere", size_nm=10, refinement=0.6), GOLD)
    )
    spectra = [ball.spectrum(ENERGIES, numerical_aperture=x) for x in (0.8, 0.9)]
    figure = scan_figure("aperture", [["0.8"], ["0.9"], ["2"]], [*spectra, None])
    _, collected = (x.collections[0].get_array() for x in figure.axes if x.get_xlabel())
    exact = np.array([x.collected_nm2[:, 0] for x in spectra])
    np.testing.assert_allclose(collected[:2] / collected.max(), exact / exact.max())


def test_result_of_format_version_6_opens():
    """The numbers are those that the file had when it was written."""
    result = qc.Result.load(DATA / "result-v6.h5")
    assert result.spectrum.table()["collected_nm2"][10] == pytest.approx(0.1417993)
    assert result.measurement["computed"][5] == pytest.approx(0.06565725)
    assert "measured 540.0 (-23.7)" in repr(result) and "from 7 sizes" in repr(result)


def test_measured_raman_line_is_found(write):
    shifts, molecule = np.arange(-100.0, 4500, 2), {"basis": "sto-3g", "states": 2}
    path = write(
        "r.csv",
        table_text(
            zip(shifts, lorentzian(shifts, 3962, 14), strict=True), "Raman shift (cm-1),counts"
        ),
    )
    states = qc.excited_states(write("hf.fchk", diatomic_fchk()), **molecule, raman=True)
    lines = qc.couple(states, qc.Particle.none()).raman(laser_nm=785)
    apart = lines.against(path).summary["peak_difference_per_cm"]
    assert apart == pytest.approx(lines["shift_per_cm"][0] - 3962, abs=1.5)
    nm, counts = 1e7 / (1e7 / 1064 - shifts), lorentzian(shifts, 3962, 14) + 9 * (shifts == 3000)
    head = "Raman shift (cm-1) at 1064 nm,Wavelength (nm),counts"
    path = write("r.csv", table_text(zip(shifts, nm, counts, strict=True), head))
    with pytest.warns(qc.QpcmWarning, match="a spike at 3000"):
        assert lines.against(path).summary["peak_difference_per_cm"] == pytest.approx(apart)
    with pytest.raises(qc.InputError, match="looks like a wavelength"):
        lines.against(write("r.csv", table_text(zip(nm[:1800], counts, strict=False), "x,y")))


@pytest.mark.parametrize(
    ("keys", "ends", "message"),
    [
        ({}, (800, 900), "Make the two overlap"),
        ({"quantity": "fluorescence"}, (500, 600), "needs .emission"),
        ({"quantity": "scattering"}, (500, 600), "it has no scattering"),
        ({"column": "rod1"}, (500, 600), "not one of its curves"),
    ],
)
def test_measurement_is_refused_by_cause(keys, ends, message, write):
    path = write("m.csv", table_text([(x, 1.0) for x in range(*ends)], "nm,absorbance"))
    with pytest.raises(qc.InputError, match=message):
        qc.run_job(BALL | {"measurement": {"file": str(path)} | keys})
