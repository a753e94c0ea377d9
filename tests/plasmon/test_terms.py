"""A term that the engine has never seen. It adds a loss −iωτ to 1/Δ, so the reference is the same
structure, with no new term, made of a metal that has that loss in its data."""

import re
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from references import peak_error
from samples import dipole, ellipsoid

from qpcm_chem import CalculationError, InputError, Material, Particle, couple
from qpcm_chem.base.units import EV
from qpcm_chem.plasmon import terms

ENERGIES = np.linspace(2, 4, 21)
PLASMA_EV, TAU = 6.0, 0.2


def drude(damping_ev):
    return Material.drude_lorentz(plasma_ev=PLASMA_EV, damping_ev=damping_ev)


# In vacuum 1/Δ = −(ω² + iγω)/ω_p², so the term raises γ by τ ω_p².
SMOOTH, ROUGH = drude(0.1), drude(0.1 + TAU * EV * PLASMA_EV**2)


@pytest.fixture
def add_term(monkeypatch):
    """Installs the example of docs/architecture.md, as it is written there."""
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    module = ModuleType(f"{terms.__name__}.roughness")
    exec(re.search(r"```py\n(.*?)```", page, re.DOTALL)[1], vars(module))

    def add():
        monkeypatch.setitem(sys.modules, module.__name__, module)
        monkeypatch.setattr(terms, "TERMS", (*terms.TERMS, "roughness.Roughness"))
        return module.Roughness

    return add


def results(metal, molecules, on_glass, retardation):
    particle = Particle(ellipsoid(60, (20, 14, 10), curved=True), metal)
    if on_glass:
        particle = particle.on_substrate(Material.constant(2.25), gap_nm=4)
    emitters = [dipole([14, 3 * n, 1], [3, 1, 1], 2.7) for n in range(molecules)]
    options = {"coupling": "full", "linewidth_ev": 0.05, "retardation": retardation}
    system = couple(emitters, particle, **options)
    table, modes = system.spectrum(ENERGIES, direction=[1, 0, -1]).table(), system.modes()
    brightest = modes["dipole_au"].argmax()
    found = [table[name] for name in ("absorption_nm2", "scattering_nm2", "extinction_nm2")]
    found += [modes[name][[brightest]] for name in ("energy_ev", "width_mev", "dipole_au")]
    found.append(system.shifts()["decay_mev"])
    mixed = max(system.plexcitons(), key=lambda row: row["molecular_weight"])
    found.append(np.array([mixed["energy_ev"], mixed["width_mev"] / 1e3]))
    if molecules == 1:
        found += [
            system.near_field([[0, 12, 2]], energy_ev=2.8),
            system.emission()["quantum_yield"],
        ]
    return found


@pytest.mark.parametrize(
    ("molecules", "on_glass", "retardation"),
    [(1, False, True), (2, False, False), (2, True, False)],
)
@pytest.mark.expects("coarse_mesh", "coarse_spectrum", "retardation")
def test_new_term_reaches_every_result(add_term, molecules, on_glass, retardation):
    exact = results(ROUGH, molecules, on_glass, retardation)
    add_term()
    for ours, right in zip(results(SMOOTH, molecules, on_glass, retardation), exact, strict=True):
        assert peak_error(ours, right) < 1e-3


@pytest.mark.expects("coarse_mesh", "flat_mesh")
def test_response_with_a_new_term_has_no_quanta_and_a_wrong_shape_is_named(add_term, monkeypatch):
    roughness, particle = add_term(), Particle(ellipsoid(60), SMOOTH)
    system = couple(dipole([8, 0, 0]), particle)
    assert repr(system).endswith("full") and np.isnan(system.shifts()["rwa_shift_mev"]).all()
    with pytest.raises(InputError, match="quanta"):
        system.to_qutip()
    monkeypatch.setattr(roughness, "matrix", lambda self, at: at.omega)
    with pytest.raises(CalculationError, match="The term Roughness gives a matrix of shape"):
        system.spectrum(ENERGIES)
