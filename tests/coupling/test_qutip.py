"""The QuTiP models, against the Hamiltonian and the linear response they extend."""

import numpy as np
import pytest
import qutip
import references as ref
from samples import DRUDE_LORENTZ, GOLD, SILVER, dipole, ellipsoid
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import gmres

from qpcm_chem import InputError, Particle, couple
from qpcm_chem.base.units import EV, MEV


def system_of(metal, states=None, medium=1.0, **options):
    particle = Particle(ellipsoid(150, (10, 6, 6), curved=True), metal, medium_epsilon=medium)
    states = (
        dipole([6.3, 0, 0], [1.7, 0, 0])
        if states is None
        else states.placed(particle, gap_nm=1, direction=[2, 0, 1])
    )
    return couple(states, particle, modes="longitudinal", **options)


@pytest.mark.parametrize(("metal", "medium"), [(SILVER, 1), (GOLD, 1), (SILVER, 1.777)])
def test_single_excitation_block_has_the_plexciton_energies(formaldehyde, metal, medium):
    system = system_of(metal, formaldehyde, medium)
    hamiltonian = system.to_qutip(max_quanta=2).hamiltonian(permanent_terms=False)
    levels, fock = hamiltonian.dims[0]
    single = [level * fock for level in range(1, levels)] + list(range(1, 1 + len(system.modes())))
    energies = np.sort_complex(np.linalg.eigvals(hamiltonian.full()[np.ix_(single, single)]))
    table = system.plexcitons()
    np.testing.assert_allclose(
        energies, table["energy_ev"] - 0.5e-3j * table["width_mev"], atol=1e-10
    )


def test_permanent_terms_give_the_image_shift(formaldehyde):
    """Two routes: displaced oscillators in the Lindblad Hamiltonian, and the static formula."""
    system = system_of(DRUDE_LORENTZ, formaldehyde.select([1]), image_shift=True)
    model = system.to_qutip(max_quanta=3)

    def line(permanent_terms):
        energies = model.lindblad(permanent_terms=permanent_terms).hamiltonian.eigenenergies()
        return min(energies - energies[0], key=lambda e: abs(e - formaldehyde.energies_ev[0]))

    shift_ev = system.shifts()["image_shift_mev"][0] * MEV / EV
    assert abs(line(True) - line(False)) < 0.01 * abs(shift_ev)
    assert (model.hamiltonian() - model.hamiltonian(permanent_terms=False)).full()[0, 1] != 0


@pytest.mark.parametrize("metal", [SILVER, DRUDE_LORENTZ], ids=lambda m: m.name)
def test_linear_response_of_the_lindblad_model_is_the_full_polarizability(metal):
    system, energies = system_of(metal, coupling="full"), [2.5, 2.995, 3.0, 3.005, 3.08, 4.5]
    model = system.to_qutip().lindblad()
    generator = qutip.liouvillian(model.hamiltonian, model.collapse_operators)
    liouvillian, mu = generator.to("csr").data.as_scipy(), model.dipole[0].full()
    trace = np.eye(len(mu)).ravel()
    vacuum = np.eye(1, len(trace))[0]

    def solve(matrix, vector):
        solution, failed = gmres(
            matrix, vector, M=diags_array(1 / matrix.diagonal()), rtol=1e-9, restart=200
        )
        assert not failed
        return solution

    rho = solve(liouvillian + csr_array(vacuum[:, None]) @ csr_array(trace[None]), vacuum)
    rho = rho.reshape(mu.shape, order="F")
    source = 1j * (mu @ rho - rho @ mu).ravel(order="F")
    shifted = (liouvillian + 1j * w * eye_array(len(trace)) for w in energies)
    alpha = np.array([-mu.ravel() @ solve(matrix, source) / EV for matrix in shifted])
    assert ref.peak_error(alpha, system.spectrum(energies).coupled[:, 0, 0]) < 0.01


@pytest.mark.slow
def test_strong_drive_saturates_the_molecule():
    model = system_of(DRUDE_LORENTZ, linewidth_ev=0.05).to_qutip(max_quanta=8).lindblad()
    ground, times = model.hamiltonian.groundstate()[1], np.linspace(0, 150, 151)

    def population(field_au):
        drive = [-field_au / EV * model.dipole[0], lambda t: np.cos(3.0 * t)]
        run = qutip.mesolve(
            [model.hamiltonian, drive],
            ground,
            times,
            model.collapse_operators,
            e_ops=model.populations,
        )
        return run.expect[0][-20:].mean()

    dark, weak, twice = map(population, (0, 4e-6, 8e-6))
    assert (twice - dark) / (weak - dark) == pytest.approx(4, rel=0.05)
    assert 0.3 < population(2e-4) < 0.5


def test_gold_has_no_lindblad_model_and_says_why():
    with pytest.raises(InputError, match="pole 2 has a negative A"):
        system_of(GOLD).to_qutip().lindblad()
