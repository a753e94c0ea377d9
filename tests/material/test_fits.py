"""What a pole fit does in the rotating-wave approximation, and its cache."""

import numpy as np
import psutil
import pytest
import references as ref
from samples import GOLD, dipole, ellipsoid, rod_with_fine_end, summed_quanta

from qpcm_chem import Material, Particle, QpcmWarning, couple, run_job
from qpcm_chem.base.units import EV
from qpcm_chem.material import fitting
from qpcm_chem.material.counter_rotating import ELL_RANGE, rwa_error
from qpcm_chem.material.dielectric import named
from qpcm_chem.material.fit_cost import FitCost
from qpcm_chem.material.poles import Poles
from qpcm_chem.plasmon.quanta.quantisation import quantise

ENERGIES = np.linspace(1.5, 4, 251)


@pytest.mark.parametrize(
    ("name", "in_rates", "in_f"),
    [
        ("Au/Johnson", 0.1, 0.0080),
        ("Au/Olmon-sc", 0.1, 0.00108),
        ("Cu/Johnson", 0.1, 0.0046),
        ("Ag/Johnson", 0.25, 0.0577),
        ("ag-brendel-bormann", 0.1, 0.003),
        ("au-brendel-bormann", 0.1, 0.003),
        ("au-etchegoin", 0.1, 0.003),
    ],
)
@pytest.mark.slow
@pytest.mark.expects("coarse_mesh", "fit_error")
def test_rwa_keeps_the_metals_decay_rates(name, in_rates, in_f):
    """The limit in f for a table is a tenth above what a fit that ignores the RWA reaches."""
    fit, worst = Material.named(name).fit(), 0
    for surface, x in ((ellipsoid(300, curved=True), 6), (rod_with_fine_end(), 16)):
        for medium in (1, 1.777):
            particle = Particle(surface, fit.material, medium_epsilon=medium)
            rwa, full = (
                couple(dipole([x, 0, 0], np.eye(3)[:2]), particle, coupling=coupling)
                .self_energy_mev(ENERGIES).diagonal(axis1=1, axis2=2).imag
                for coupling in ("rwa", "full")
            )  # fmt: skip
            worst = max(worst, np.abs(rwa / full - 1).max())
    ref.MEASURED += [worst, fit.error]
    assert worst < min(in_rates, 1.05 * fit.rwa_error) and fit.error < in_f


@pytest.mark.parametrize("seed", range(4))
def test_integral_for_the_dropped_part_equals_the_sum_over_quanta(seed):
    random = np.random.default_rng(seed)
    omega = random.uniform(1, 9, 4) * EV
    poles = Poles(omega, omega * random.uniform(0.02, 1, 4), omega**2 * random.uniform(0, 0.2, 4))
    quanta = quantise(np.linspace(*ELL_RANGE, 19), poles, 1)
    grid = np.linspace(1.5, 4, 400) * EV
    expected = np.abs(quanta.resonant(grid).imag / summed_quanta(quanta, grid).imag - 1).max()
    assert rwa_error(poles, *grid[[0, -1]]) == pytest.approx(expected, rel=1e-3)


def test_jacobian_of_the_cost_is_its_slope():
    cost = FitCost(named("au-etchegoin").f, 1.2 * EV, 5 * EV, 1)
    x = cost.pack(Poles.from_ev(np.array([[2.5, 0.5, 1], [0.8, 0.4, -0.05], [8, 3, 40]])))
    slopes = [(cost(x + h)[0] - cost(x - h)[0]) / 2e-7 for h in 1e-7 * np.eye(len(x))]
    assert ref.peak_error(cost(x)[1](), np.transpose(slopes)) < 1e-6


@pytest.mark.expects("fit_error")
def test_fit_that_is_unfaithful_in_the_rwa_is_warned_of():
    with pytest.warns(QpcmWarning, match="decay rates are off by up to"):
        assert Material.named("Ag/Johnson").fit(max_poles=1).rwa_error > 0.25


@pytest.mark.slow
@pytest.mark.expects("coarse_mesh")
def test_gain_with_the_papers_gold_names_a_gold_without():
    def by_sphere(metal):
        return couple(
            dipole([6, 0, 0], energy_ev=1.8), Particle(ellipsoid(300, curved=True), metal)
        )

    with pytest.warns(QpcmWarning, match='gives gain.*"au-etchegoin"'):
        by_sphere(GOLD)
    assert by_sphere(Material.named("au-etchegoin")).shifts()["rwa_decay_mev"][0] > 0


@pytest.mark.slow
@pytest.mark.expects("fit_error", "fit_error_in_rwa", "retardation")
def test_fit_is_cached_by_content(tmp_path, monkeypatch):
    folder, searches, search = tmp_path / "cache", [], fitting.fit_poles
    monkeypatch.setenv("QPCM_CACHE_DIR", str(folder))
    monkeypatch.setattr(fitting, "fit_poles", lambda *given: searches.append(1) or search(*given))

    def fit(name="au-etchegoin", **options):
        return Material.named(name).fit(**{"max_poles": 1} | options)

    first = fit()
    assert (repr(fit()), fit().to_toml(), len(searches)) == (repr(first), first.to_toml(), 1)
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-40])
    assert (fit().to_toml(), len(searches)) == (first.to_toml(), 2)
    fit("au-brendel-bormann"), fit(range_ev=(1.5, 4)), fit(cache=False)
    assert (len(searches), len(list(folder.iterdir()))) == (5, 3)
    job = {"particle": {"mesh": "sphere"}, "material": {"name": "au-etchegoin", "max_poles": 1}}
    assert run_job(job, cache=False).summary["material"]["fit"]["rwa_error"] == first.rwa_error
    assert len(searches) == 6


def drude_table(write, background, damping):
    energies = np.linspace(1, 6, 2001)
    epsilon = background - 81 / (energies**2 + 1j * damping * energies)
    rows = "".join(f"{e},{x.real},{x.imag}\n" for e, x in zip(energies, epsilon, strict=True))
    return Material.read(write("drude.csv", "Energy (eV),eps1,eps2\n" + rows))


@pytest.mark.slow
def test_narrow_peak_is_resolved(write):
    """The peak of f is as wide as Drude's damping, here 20 meV."""
    assert drude_table(write, 4, 0.02).fit().error < 1e-3


def test_simple_metals_keep_the_positive_poles_that_a_lindblad_model_needs(write):
    for metal, options in (
        (drude_table(write, 1, 0.1), {}),
        (Material.named("Al/Rakic"), {"tolerance": 0.02}),
    ):
        with pytest.warns(QpcmWarning, match="RWA's decay rates"):
            (pole,) = metal.fit(**options).material.poles
        assert pole[2] > 0


@pytest.mark.slow
@pytest.mark.expects("fit_error", "fit_error_in_rwa")
def test_job_finds_the_same_poles_in_a_process_of_their_own(monkeypatch):
    job = {
        "particle": {"shape": "sphere", "size_nm": 10, "refinement": 0.6},
        "material": {"name": "au-etchegoin", "max_poles": 2},
        "spectrum": {"points": 5},
    }
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    in_view = run_job(job, cache=False).summary
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(fitting, "fit_poles", None)  # so that this process cannot search
    beside = run_job(job, cache=False).summary
    assert beside["material"]["poles"] == in_view["material"]["poles"]
    assert beside["warnings"] == in_view["warnings"] != []
    assert not psutil.Process().children()
