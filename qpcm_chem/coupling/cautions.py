"""Warnings about a coupled system: where its numbers should not be taken at their word."""

import numpy as np
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Complexes, Flags, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, MEV, NM
from qpcm_chem.bem.cautions import CLASSICAL_GAP_NM, REFINE
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.plasmon import Embedding, Structure
from qpcm_chem.surface.distance import least_distance
from qpcm_chem.surface.places import OUTSIDE, places

# Edge over distance to the nearest nucleus, at which the self-energy is a few per cent off.
_COARSE = {"galerkin": 0.8, "centroid": 0.7}


def rwa_remedy(materials: list[str]) -> str:
    """Return the advice for an artefact of the RWA, which the paper's gold was not fitted for."""
    other = ', or "au-etchegoin", the same gold with poles that give no gain' * ("au" in materials)
    return f'This is an artefact of the approximation: use coupling = "full"{other}.'


def check_gap(structure: Structure, nuclei: Reals, gap: float, *, galerkin: bool) -> None:
    """Warn if one molecule, at this least gap, is too close or the mesh too coarse for it."""
    mesh, scene, to_plane = structure.mesh, structure.scene, np.inf
    if scene.plane is not None or mesh is not scene.mesh:  # the nearest surface may be another
        gap = least_distance(mesh, nuclei) if len(mesh) else np.inf
    if (around := structure.surroundings).plane is not None and scene.reflects:
        to_plane = np.abs(around.plane.heights(nuclei)[:, None] + around.face_depths).min()
    if min(gap, to_plane) < 0.99 * CLASSICAL_GAP_NM * NM:
        nearest = "substrate" if to_plane < gap else "metal" if scene.is_plain else "particle"
        if places(scene, nuclei[:1])[0] != OUTSIDE:
            nearest = "nearest face of its material"
        _too_close("The molecule", min(gap, to_plane), nearest)
    _check_edges(structure, nuclei, gap, galerkin=galerkin)


def check_mesh(structure: Structure, nuclei: Reals, gap: float, *, galerkin: bool) -> None:
    """Warn if several molecules, whose least gap is known, are too close or the mesh too coarse."""
    if gap < 0.97 * CLASSICAL_GAP_NM * NM:
        _too_close("A molecule", gap, "nearest surface")
    _check_edges(structure, nuclei, gap, galerkin=galerkin)


def _too_close(subject: str, gap: float, nearest: str) -> None:
    warn(
        "molecule_too_close",
        "{subject} is {gap_nm:.2f} nm from the {nearest}. Under about {least_nm} nm their "
        "electrons overlap, which this model leaves out. Widen the gap.",
        subject=subject,
        gap_nm=gap / NM,
        nearest=nearest,
        least_nm=CLASSICAL_GAP_NM,
    )


def _check_edges(structure: Structure, nuclei: Reals, gap: float, *, galerkin: bool) -> None:
    if not len(mesh := structure.mesh):
        return
    ratios = mesh.longest_edges / KDTree(nuclei).query(mesh.centroids)[0]
    if ratios.max() > _COARSE["galerkin" if galerkin else "centroid"]:
        warn(
            "coarse_mesh",
            "Tesserae of {edge_nm:.2g} nm are too large for the {gap_nm:.2g} nm gap to the "
            "molecule, so its shifts and decay rates are unreliable. {_remedy}",
            edge_nm=mesh.longest_edges[ratios.argmax()] / NM,
            gap_nm=gap / NM,
            _remedy=REFINE,
        )


def check_solvent(embedding: Embedding) -> None:
    """Warn if a molecule lies in another material than the solvent that its cavity is of."""
    ensemble, medium = embedding.ensemble, embedding.structure.medium
    solvents = [x.states.solvent_epsilon for x in ensemble.molecules]
    if not any(solvents):
        return
    usual = np.mean(embedding.structure.materials.optical_range_ev) * EV
    for solvent, around in zip(
        solvents, medium * embedding.epsilons(np.array([usual]))[0], strict=True
    ):
        of_cavity = solvent or around
        # Rates go as the square of Onsager's factor.
        if (
            error := abs((of_cavity * (2 * around + 1) / (around * (2 * of_cavity + 1))) ** 2 - 1)
        ) > 0.05:
            warn(
                "solvent_mismatch",
                "The states are those in a solvent of ε = {solvent_epsilon:g}, but the molecule "
                "lies in ε = {host_epsilon:.4g}, so its rates are off by about {error:.0%}. Set "
                "medium_epsilon to the solvent's, or choose a solvent like the material around "
                "the molecule.",
                solvent_epsilon=of_cavity,
                host_epsilon=around,
                error=error,
            )
            return


def check_gain(energies: Reals, full: Complexes, rwa: Complexes, rwa_advice: str) -> None:
    """Warn of a negative decay rate, given each state's Σ at its own energy or NaN."""
    for sigma, culprit, remedy in ((full, "material", "Use other data."), (rwa, "RWA", rwa_advice)):
        rates = 2 * np.nan_to_num(sigma.imag) / MEV
        if rates.min(initial=0) < -1e-3:
            worst = rates.argmin()
            warn(
                "gain",
                "The {cause} gives gain: state {state}, at {energy_ev:.3f} eV, decays into the "
                "metal at a negative rate, {decay_mev:.3g} meV. {_remedy}",
                cause=culprit,
                state=worst + 1,
                energy_ev=energies[worst] / EV,
                decay_mev=rates[worst],
                _remedy=remedy,
            )
            return


def check_growth(plexcitons: Complexes, rwa_advice: str) -> None:
    if plexcitons.imag.max(initial=0) > 1e-10:
        energy = plexcitons[plexcitons.imag.argmax()].real / EV
        warn(
            "gain",
            "The RWA gives a growing plexciton at {energy_ev:.3f} eV. {_remedy}",
            energy_ev=energy,
            _remedy=rwa_advice,
        )


def check_static_stability(energies: Reals, static_sigma: Reals) -> None:
    if np.linalg.eigvalsh(np.diag(energies / 2) - static_sigma).min(initial=1) <= 0:
        warn(
            "unstable_molecule",
            "A molecule's image or neighbours are so strong that it would polarise by itself, and "
            "linear response has a growing mode. Widen the gap, or use a smaller dipole.",
        )


def check_driven_states(covered: Flags, metal: str) -> None:
    remedy = (
        "If the data reach further, give the particle `material.fit(range_ev=...).material`; "
        "otherwise choose `states`."
    )
    if not covered.any():
        raise InputError(f"No state lies inside the range of {metal}. {remedy}")
    if not covered.all():
        warn(
            "states_left_out",
            f"The dynamics leave out {(~covered).sum()} of {len(covered)} states, which lie "
            f"outside the range of {metal}, and with them their polarizability. {remedy}",
        )


def check_pulse(power_outside: float, power: float, limits: str = "the material's range") -> None:
    if power_outside > 0.02 * power:
        warn(
            "pulse_outside_range",
            "{share:.0%} of the field's power lies outside {_limits}. The field "
            "includes its carrier: for E eV, that is cos(E * t / 0.6582) with t in fs.",
            share=power_outside / power,
            _limits=limits,
        )


def check_fit(data: Interaction, fit: Interaction, omega: Reals) -> None:
    """Warn if the fit that dynamics needs parts from the data at a field's frequencies."""
    if not len(omega):
        return
    exact, fitted = data.full(omega), fit.full(omega)
    if (error := np.abs(fitted - exact).max() / np.abs(exact).max()) > 0.01:
        warn(
            "fit_error",
            "Dynamics needs the metal's pole fit, whose response differs from that of the data by "
            "up to {error:.1%} at this field's frequencies. Smoother data fit better.",
            error=error,
        )
