"""The search on closed forms, which stand in for the solver."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import least_squares

from qpcm_chem import Material
from qpcm_chem.base.units import EV
from qpcm_chem.observables.spectrum.columns import spectrum_columns
from qpcm_chem.report.optimum_text import optimum_lines
from qpcm_chem.results.record import ResultRecord, SpectrumRecord
from qpcm_chem.sample.measurement import Measurement
from qpcm_chem.sample.sizes import normal_steps
from qpcm_chem.search.findings import findings
from qpcm_chem.search.goal import Goal, GoalLandscape
from qpcm_chem.search.kriging import Kriging
from qpcm_chem.search.misfit import Misfit
from qpcm_chem.search.refinement import TooFewSolves, _is_steady, most_solves, search
from qpcm_chem.search.region import Region
from qpcm_chem.search.space import Space, Variable, written
from qpcm_chem.tables.spectra import Curve

ENERGIES = np.linspace(1.5, 2.5, 120)
X, Y = Variable("x", -1, 1, False), Variable("y", -1, 1, False)


def found(variables, result_of, landscape_of, goal=None):
    space = Space(
        variables, variables, lambda x: (x[None], np.ones(1)), lambda x: x, lambda _: True
    )

    def at(places):
        return result_of(**written(variables, places))

    done = search(space, lambda nodes: list(map(at, nodes)), landscape_of)
    return findings(done, goal, {}, at(done.survey.chosen), None)


def best_of(function, variables, maximize=True):
    def result_of(**values):
        number = function(**values)
        return None if number is None else ResultRecord(None, {"own": {"number": number}})

    goal = Goal("own.number", maximize)
    return found(variables, result_of, lambda solves, _: GoalLandscape(goal, solves), goal)


def spheroid(ell, damping, plasma=8.0):
    """The long axis of a Drude spheroid with this depolarisation factor."""
    contrast = Material.drude_lorentz(plasma_ev=plasma, damping_ev=damping).epsilon(ENERGIES) - 1
    alpha = (1e5 / (ell + 1 / contrast))[:, None, None] * np.diag([1, 0, 0])
    tensors = dict.fromkeys(("coupled", "coupled_full", "particle"), alpha)
    spectrum = SpectrumRecord(
        energies_ev=ENERGIES, molecule=0 * alpha, spectral_density_mev=np.empty((120, 0)),
        lines_ev=np.empty(0), linewidth_ev=0.01, medium_epsilon=1, **tensors,
    )  # fmt: skip
    return ResultRecord(spectrum, {})


def fit_of(curve, variables, result_of=spheroid, baseline=False):
    curve = Curve(ENERGIES * EV, curve, False, None, "")
    measured = Measurement("own.csv", "extinction", curve, False, baseline, None)
    return found(variables, result_of, lambda solves, earlier: Misfit(measured, solves, earlier))


def extinction(*arguments):
    curve = spectrum_columns(spheroid(*arguments).spectrum)["extinction_nm2"]
    return curve / curve.max()


ELL, DAMPING = Variable("ell", 0.03, 0.12, True), Variable("damping", 0.04, 0.3, True)


def test_kriging_follows_a_smooth_function_and_knows_its_error():
    rng = np.random.default_rng(0)
    nodes, places = rng.random((25, 2)), rng.random((200, 2))
    known, true = (np.exp(x[:, 0]) * np.sin(3 * x[:, 1]) for x in (nodes, places))
    kriging = Kriging.fitted(nodes, known[:, None])
    matrix, errors = kriging.at(places)
    surprise = np.sqrt(np.mean((kriging.whitening @ (known - known.mean())) ** 2))
    misses = np.abs(matrix @ known - true)
    assert np.median(misses) < 2e-3 and np.mean(misses < 3 * surprise * errors) > 0.9


@pytest.mark.parametrize("varies", [[1, 0], [1, 1], [1, 1, 1]])
def test_lattice_has_the_mean_of_a_normal_sample(varies):
    """The mean of cos(k·x) is exp(−k²/2)."""
    steps, shares = normal_steps(np.array(varies, dtype=bool))
    for k in np.random.default_rng(0).normal(0, 1.5, (20, len(varies))) * varies:
        assert shares @ np.cos(steps @ k) == pytest.approx(np.exp(-k @ k / 2), abs=0.01)


def test_interval_of_a_goal_is_where_it_is_within_two_per_cent():
    facts = best_of(lambda x, y: np.exp(-((x - 0.3) ** 2) - 8 * (y + 0.2) ** 2), [X, Y])
    assert facts["values"] == pytest.approx({"x": 0.3, "y": -0.2}, abs=0.005)
    assert facts["intervals"]["x"] == pytest.approx(
        0.3 + np.sqrt(0.02) * np.array([-1, 1]), abs=0.01
    )
    assert not facts["undetermined"] + facts["trades"] + facts["other_optima"]
    assert facts["solves"] < most_solves(2)


@pytest.mark.parametrize("seed", range(10))
def test_intervals_of_a_small_tilted_ellipsoid_are_its_shadows(seed):
    """The region xᵀHx ≤ 1 reaches to √(H⁻¹)ₖₖ along each key."""
    root = np.random.default_rng(seed).normal(0, 200, (3, 3)) + 300 * np.eye(3)

    def descend(start, unit, penalty):
        return least_squares(lambda x: np.append(root @ (x - 0.5), penalty(x)), start).x

    bowl = SimpleNamespace(
        solves=SimpleNamespace(space=SimpleNamespace(variables=[X, Y, X])),
        cost=lambda x: np.sum((root @ (x - 0.5)) ** 2),
        descend=descend,
    )
    reach = np.sqrt(np.linalg.inv(root.T @ root).diagonal())
    intervals = Region(bowl, 0, 1, [np.full(3, 0.5)]).intervals
    assert intervals - 0.5 == pytest.approx(np.outer(reach, [-1, 1]), rel=0.03)


@pytest.mark.parametrize("height", [0.7, 0.99])
@pytest.mark.expects("second_optimum")
def test_second_optimum_is_reported(height):
    facts = best_of(
        lambda x: np.exp(-30 * (x - 0.6) ** 2) + height * np.exp(-30 * (x + 0.5) ** 2), [X]
    )
    (other,) = facts["other_optima"]
    assert [facts["values"]["x"], other["values"]["x"]] == pytest.approx([0.6, -0.5], abs=0.01)
    assert other["is_as_good"] == (height > 0.98) == (facts["intervals"]["x"][0] < -0.5)


def test_least_of_a_number_that_changes_sign_is_found_beside_failures():
    facts = best_of(lambda x: None if x > 0.5 else (x + 0.4) ** 2 - 0.3, [X], maximize=False)
    assert facts["values"]["x"] == pytest.approx(-0.4, abs=0.01) and facts["failed"]


def test_optimum_beyond_a_bound_is_named():
    with pytest.warns(match="presses against the bound x = 1"):
        facts = best_of(lambda x: np.exp(x), [X])
    assert facts["values"] == {"x": 1} and facts["undetermined"] == ["x"]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(1, 6))]
)
def test_fit_holds_the_truth_for_any_noise(seed):
    rng = np.random.default_rng(seed)
    truth = {"ell": rng.uniform(0.045, 0.085), "damping": rng.uniform(0.06, 0.2)}
    noise = 0.002 * 2**seed
    facts = fit_of(extinction(*truth.values()) + rng.normal(0, noise, 120), [ELL, DAMPING])
    assert facts["values"] == pytest.approx(truth, rel=2 * noise)
    assert all(low < truth[key] < high for key, (low, high) in facts["intervals"].items())
    assert seed or (facts["known_errors"] is None and np.ptp(facts["intervals"]["ell"]) < 1e-4)


def test_error_that_a_key_absorbs_wholly_is_inside_the_intervals_for_a_real_sample():
    """The sample's plasmon lies 20 meV lower than its ℓ = 0.06 gives, and only noise is left."""
    noise = np.random.default_rng(0).normal(0, 0.002, 120)
    facts = fit_of(extinction(0.06, 0.1, 7.92) + noise, [ELL, DAMPING])
    low, high = facts["real_sample_intervals"]["ell"]
    assert facts["intervals"]["ell"][1] < 0.06 and low < 0.06 < high
    assert "With the errors that those have in real samples" in "\n".join(optimum_lines(facts))


def test_search_keeps_to_its_budget_when_nearly_all_solves_fail():
    tried = []
    with pytest.raises(TooFewSolves):
        best_of(lambda x, y: tried.append(x), [X, Y])
    assert len(tried) == most_solves(2)


@pytest.mark.parametrize(
    ("rounds", "move", "excess", "is_steady"),
    [(4, 0.002, 1, True), (3, 0.002, 1, False), (4, 0.02, 1, False), (4, 0.002, 5, False)],
)
def test_spent_search_is_settled_only_if_its_intervals_stand(rounds, move, excess, is_steady):
    survey = SimpleNamespace(strict=SimpleNamespace(excess=lambda _: excess))
    intervals = [np.array([[0.4, 0.5 + move * (n % 2)]]) for n in range(rounds)]
    assert _is_steady(survey, intervals, np.zeros((1, 1))) == is_steady


def test_narrow_interval_ends_where_the_true_misfit_reaches_the_limit():
    curve = extinction(0.06, 0.15)
    facts = fit_of(curve, [DAMPING], lambda damping: spheroid(0.06, damping))
    for end in facts["intervals"]["damping"]:
        ours = extinction(0.06, end)
        misfit = np.sqrt(np.mean((curve - ours * (ours @ curve) / (ours @ ours)) ** 2))
        assert misfit == pytest.approx(facts["limit"], rel=0.08)


@pytest.mark.slow
def test_interval_allows_for_a_misplaced_plasmon_once_the_model_is_seen_to_be_wrong():
    """The sample's plasmon lies 30 meV lower than its shape gives, and has a faint shoulder."""
    curve = extinction(0.0625, 0.1, 7.88) + 0.03 * extinction(0.075, 0.15)
    facts = fit_of(curve, [ELL, DAMPING])
    assert facts["known_errors"] == {"shift_mev": 45, "width": 0.1}
    assert facts["values"]["ell"] < 0.061 and facts["intervals"]["ell"][1] > 0.0625


@pytest.mark.slow
def test_keys_that_trade_are_named_and_do_not_run_to_a_bound():
    """The spectrum of a Drude spheroid depends on ω_p² ℓ alone."""
    variables = [ELL, Variable("plasma", 6, 10, True)]
    curve = extinction(0.06, 0.1) + 0.05 * extinction(0.07, 0.15)
    facts = fit_of(curve, variables, lambda ell, plasma: spheroid(ell, 0.1, plasma))
    assert facts["undetermined"] == ["plasma"] and facts["bounded_by_others"] == ["ell"]
    assert facts["trades"][0]["correlation"] < -0.9 and 7 < facts["values"]["plasma"] < 8.5


@pytest.mark.slow
def test_baseline_is_fitted_with_the_keys():
    curve = extinction(0.06, 0.1) + 0.5 + 0.3 * ENERGIES**2
    facts = fit_of(curve, [ELL, DAMPING], baseline=True)
    assert facts["values"] == pytest.approx({"ell": 0.06, "damping": 0.1}, rel=0.005)
