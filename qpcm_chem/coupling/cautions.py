"""Warnings about a coupled system: where its numbers should not be taken at their word."""

import numpy as np
from scipy.spatial import KDTree

from qpcm_chem.base.arrays import Complexes, Flags, Reals
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV, MEV, NM
from qpcm_chem.bem.cautions import CLASSICAL_GAP_NM, REFINE
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.electronic.wavefunction import visibility
from qpcm_chem.molecule.bands import FULL_WIDTH, Measured
from qpcm_chem.molecule.ensemble import Ensemble
from qpcm_chem.molecule.states import Molecule
from qpcm_chem.plasmon import LIGHT, Embedding, Plasmons, Structure
from qpcm_chem.surface.distance import least_distance
from qpcm_chem.surface.places import OUTSIDE, places

# Edge over distance to the nearest nucleus, at which the self-energy is a few per cent off.
_COARSE = {"galerkin": 0.8, "centroid": 0.7}
DARK_REFERENCE = 0.1  # of a random molecule's signal, as within 10° of a right angle to the field
_FAINT = 1e-5  # oscillator strength
_GAIN = "The material has gain, so absorption is negative near {energy_ev:.3f} eV. Use other data."


def rwa_remedy(materials: list[str]) -> str:
    """Return the advice for an artefact of the RWA, which the paper's gold was not fitted for."""
    other = ', or "au-etchegoin", the same gold with poles that give no gain' * ("au" in materials)
    return f'This is an artefact of the approximation: use coupling = "full"{other}.'


def warn_of_dark_reference(reference: str, share: float, instead: str) -> None:
    """Warn of enhancements over a `reference` that has this share of a random molecule's signal."""
    warn(
        "dark_reference",
        "{reference} is almost dark in this orientation and light, with {percent:.2g} % of the "
        "signal of a free one at random. Enhancements over it are inflated by that, and change "
        "steeply with the angle. Read {_instead} instead.",
        reference=reference,
        percent=100 * share,
        _instead=instead,
    )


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
        own = solvent or around
        # Rates go as the square of Onsager's factor.
        if (error := abs((own * (2 * around + 1) / (around * (2 * own + 1))) ** 2 - 1)) > 0.05:
            warn(
                "solvent_mismatch",
                "The states are those in a solvent of ε = {solvent_epsilon:g}, but the molecule "
                "lies in ε = {host_epsilon:.4g}, so its rates are off by about {error:.0%}. Set "
                "medium_epsilon to the solvent's, or choose a solvent like the material around "
                "the molecule.",
                solvent_epsilon=own,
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


def check_reach(plasmons: Plasmons) -> None:
    """Warn if a molecule lies too far from the brightest plasmon to have a coupling to it."""
    dipoles = np.linalg.norm(plasmons.charges[:, :LIGHT], axis=1)
    if plasmons.out_of_reach is None or not len(dipoles):
        return
    brightest = (dipoles**2 * plasmons.in_range / np.maximum(-plasmons.energy.imag, MEV)).argmax()
    if plasmons.out_of_reach[brightest].any():
        warn(
            "coupling_undefined",
            "The plasmon at {energy_ev:.3f} eV decays while its light travels to the molecule, so "
            "their coupling is not defined, and is left out. The spectrum, shifts and rates hold "
            "at any distance.",
            energy_ev=plasmons.energy[brightest].real / EV,
        )


def check_weak_coupling(strong: Flags, subject: str) -> None:
    if strong.any():
        warn(
            "strong_coupling",
            "{subject} {number} is strongly coupled, so its second-order shift and decay rate do "
            "not describe it. Read the spectrum and the plexcitons instead.",
            subject=subject,
            number=strong.argmax() + 1,
        )


def check_rates(state: int, omega: Reals, strong: Flags) -> None:
    if strong.any():
        low, high = (pick(omega[strong]) / EV for pick in (np.min, np.max))
        warn(
            "strong_coupling",
            "State {state} is strongly coupled at {energy_ev:.3f}{_up_to} eV. It trades its energy "
            "with the plasmons and does not decay at one rate, so its rates, lifetime and quantum "
            "yield mean nothing there. Read the plexcitons instead.",
            state=state + 1,
            energy_ev=low,
            _up_to=f" to {high:.3f}" if high - low > 5e-4 else "",
        )


def check_emitter(molecule: Molecule, state: int) -> None:
    """Warn of an emitting state that is degenerate, nearly dark, or without vibrations."""
    strengths, bands = molecule.oscillator_strengths, molecule.states.bands
    vibrating = [n for n, x in bands.items() if isinstance(x, Measured) or len(x.frequencies)]
    if vibrating and state not in vibrating:
        warn(
            "no_vibrations",
            f"State {state + 1} has no vibrations, unlike state {min(vibrating) + 1}, so it emits "
            "too high and too fast. Give the modes as a list, or compute no brighter state.",
        )
    if molecule.states.nuclei.numbers.any() and strengths[state] < _FAINT:
        warn(
            "dark_emitter",
            "State {state} is nearly dark, with a strength of {strength:.0e}. That may be noise "
            "in the geometry, and its radiative rate with it.",
            state=state + 1,
            strength=strengths[state],
        )
    alike = np.abs(molecule.energies - molecule.energies[state]) < 1 * MEV
    if (
        molecule.states.nuclei.numbers.any()
        and (strengths[alike] > 0.1 * strengths[state]).sum() > 1
    ):
        partners = ", ".join(map(str, np.flatnonzero(alike) + 1))
        warn(
            "degenerate_state",
            f"State {state + 1} is degenerate, so the direction of its dipole is arbitrary, and "
            f"its rates with it. Average over states {partners}.",
        )


def check_field_points(molecule: Molecule, points: Reals) -> None:
    apart = np.linalg.norm(points - molecule.positions[0], axis=1)
    if not molecule.states.nuclei.numbers.any() and apart.min() < 0.05 * NM:
        warn("field_on_dipole", "A point lies on the point dipole, where its field is infinite.")


def check_static_stability(energies: Reals, static_sigma: Reals) -> None:
    if np.linalg.eigvalsh(np.diag(energies / 2) - static_sigma).min(initial=1) <= 0:
        warn(
            "unstable_molecule",
            "A molecule's image or neighbours are so strong that it would polarise by itself, and "
            "linear response has a growing mode. Widen the gap, or use a smaller dipole.",
        )


def check_tensors(omega: Reals, coupled: Complexes, full: Complexes, rwa_advice: str) -> None:
    """Warn of negative absorption in an RWA system, and say whether the RWA is to blame."""
    for tensors, message in (
        (full, _GAIN),
        (coupled, "The RWA gives negative absorption near {energy_ev:.3f} eV. " + rwa_advice),
    ):
        least = np.linalg.eigvalsh(tensors.imag)[:, 0] / (np.abs(tensors).max() or 1)
        if least.min() < -1e-7:
            warn("negative_absorption", message, energy_ev=omega[least.argmin()] / EV)
            break


def check_absorption(omega: Reals, whole: Reals, bare: Reals) -> None:
    """Warn if the cross-sections of the whole or of the bare structure show gain."""
    for areas in (bare, whole):
        if areas[:, 0].min() < -1e-7 * np.abs(areas).max():
            warn("negative_absorption", _GAIN, energy_ev=omega[areas[:, 0].argmin()] / EV)
            return


def check_steps(omega: Reals, ensemble: Ensemble, linewidth: float) -> None:
    energies, widths = np.sort(omega), np.full(len(ensemble.energies), linewidth)
    for state, band in ensemble.bands.items():
        widths[state] = max(band.linewidth(linewidth), FULL_WIDTH * band.absorption.spread)
    after = np.searchsorted(energies, ensemble.energies)
    inside = (after > 0) & (after < len(energies))
    steps, widths = np.diff(energies)[after[inside] - 1], widths[inside]
    if len(energies) > 20 and (steps > widths * (1 + 1e-12)).any():
        worst = (steps / widths).argmax()
        warn(
            "coarse_spectrum",
            "Steps of {step_mev:.3g} meV can miss molecular lines that are {width_mev:.3g} meV "
            "wide. Use more points.",
            step_mev=steps[worst] / MEV,
            width_mev=widths[worst] / MEV,
        )


def check_window(omega: Reals, ensemble: Ensemble) -> None:
    """Warn if a spectrum of free molecules has none of their bright states in it."""
    ends = np.repeat(ensemble.energies[:, None], 2, axis=1)
    for state, band in ensemble.bands.items():
        ends[state] += band.absorption.ends
    low, high = ends[ensemble.dipoles.any(axis=1)].T
    if len(omega) > 20 and len(low) and not ((low < omega.max()) & (high > omega.min())).any():
        warn(
            "outside_spectrum",
            "The first state lies at {energy_ev:.3f} eV, and none lies inside the spectrum, which "
            "shows only their far tails. Move its ends.",
            energy_ev=ensemble.energies[0] / EV,
        )


def check_bare_lines(molecule: Molecule, omega: Reals) -> None:
    """Warn of a bright state in the spectrum that has no vibrations, beside states that have."""
    bands, energies = molecule.states.bands, molecule.energies
    has_them = np.zeros(len(energies), dtype=bool)
    has_them[[n for n, band in bands.items() if len(band.absorption.offsets) > 1]] = True
    bare = visibility(molecule.oscillator_strengths) & ~has_them
    if (
        has_them.any()
        and (bare := bare & (omega.min() < energies) & (energies < omega.max())).any()
    ):
        warn(
            "no_vibrations",
            "State {state}, at {energy_ev:.3f} eV, has no vibrations, so its line is too sharp "
            "and too high. A measured band goes to the first bright state, and computed ones to "
            "those that are computed below 5 eV.",
            state=bare.argmax() + 1,
            energy_ev=energies[bare][0] / EV,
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


def check_pulse(power_outside: float, power: float) -> None:
    if power_outside > 0.02 * power:
        warn(
            "pulse_outside_range",
            "{share:.0%} of the field's power lies outside the material's range. The field "
            "includes its carrier: for E eV, that is cos(E * t / 0.6582) with t in fs.",
            share=power_outside / power,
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
