"""What a structure does to some states and to their light, tabulated over a window of frequencies.

A state's χ is a resonant half, which saturates, plus the smooth B = 1/(ω_e + ω). Count B as part of
the structure, with M = (1 − BΣ)⁻¹. Then

    (χ⁻¹ − Σ)⁻¹ = M (ω_e − ω − iγ/2 − ΣM)⁻¹ Mᵀ + MB

So two-level states with the self-energy ΣM and the dipoles Mᵀμ̃ need no counter-rotating terms, and
yet have the full response in a weak field. Σ includes the molecules' direct couplings here.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.interpolation import adaptive_spline
from qpcm_chem.base.units import MEV
from qpcm_chem.coupling.interaction import Interaction
from qpcm_chem.plasmon import LIGHT, Aperture, IlluminatedResponse, Light, in_light

_SEED_STEP = 20 * MEV
_DEGREE = 5  # of the splines, since a molecule's signal may be a thousandth of α
_FAINT = 3e-3  # of the strongest component of the emitted field


class Detector(NamedTuple):
    """The light that leaves in all directions, or that enters an objective."""

    rates: Complexes  # (frequencies, states, states): R, so that ⟨σ†Rσ⟩ photons leave per time
    fields: Complexes  # (frequencies, components, states), whose squares are such rates
    background: Complexes  # (frequencies, components): what the structure scatters of a unit field


@dataclass(frozen=True, eq=False)
class Spectra:
    """The first axis is the frequency. The laser is one plane wave of unit field."""

    omega: Reals
    sigma: Complexes  # ΣM
    free: Reals  # the part of Im Σ that is there with no structure too
    dipoles: Complexes  # Mᵀμ̃, shape (frequencies, states, 3)
    alpha: Complexes  # of the structure alone
    forces: Complexes  # of the laser on each state
    induced: Complexes  # the dipole that the laser gives the structure
    detectors: list[Detector]

    def at(self, values: Numbers, omega: Any) -> Complexes:
        """Interpolate any of its arrays. Beyond the window they keep their last value."""
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(self.omega, values + 0j, k=min(_DEGREE, len(self.omega) - 1))
        return spline(np.clip(omega, *self.omega[[0, -1]]))


def tabulate(
    interaction: Interaction,
    states: list[int],
    window: tuple[float, float],
    light: Light,
    aperture: Aperture | None,
) -> Spectra:
    """Return the spectra for these states, at frequencies that resolve Σ and α."""
    apertures: list[Aperture | None] = [None] if aperture is None else [None, aperture]
    solved: list[list[Any]] = []

    def watched(omega: Reals) -> Complexes:
        parts = in_light(
            interaction.response,
            omega,
            light,
            lambda part, lit: _arrays(interaction, states, omega[part], lit, apertures),
        )
        solved.append([np.concatenate(x) for x in zip(*parts, strict=True)])
        diagonals = [solved[-1][n].diagonal(axis1=1, axis2=2) for n in (1, 4)]
        peaks.extend(np.abs(x).max() or 1 for x in diagonals[len(peaks) :])
        return np.hstack([x / peak for x, peak in zip(diagonals, peaks, strict=True)])

    peaks: list[float] = []
    adaptive_spline(watched, np.linspace(*window, 4 + int(np.ptp(window) / _SEED_STEP)), 1e-2)
    arrays = [np.concatenate(x) for x in zip(*solved, strict=True)]
    order = np.argsort(arrays[0])
    omega, sigma, free, dipoles, alpha, forces, induced, *light_out = (x[order] for x in arrays)
    detectors = [_detector(*x) for x in zip(light_out[::2], light_out[1::2], strict=True)]
    return Spectra(omega, sigma, free, dipoles, alpha, forces, induced, detectors)


def _arrays(
    interaction: Interaction,
    states: list[int],
    omega: Reals,
    lit: IlluminatedResponse,
    apertures: list[Aperture | None],
) -> list[Any]:
    """Return the fields of `Spectra`, and then each aperture's rates and rays."""
    pairs, root = (
        np.ix_(range(len(omega)), states, states),
        interaction.response.structure.medium**0.5,
    )
    sigma = lit.response[:, LIGHT:, LIGHT:]
    free = np.zeros(sigma.shape) if lit.free is None else lit.free
    sigma = (sigma + free - (0 if interaction.direct is None else interaction.direct))[pairs]
    smooth = 1 / (interaction.energies[states] + omega[:, None])
    dressing = np.linalg.inv(np.eye(len(states)) - smooth[..., None] * sigma)
    back = dressing.swapaxes(1, 2)
    dipoles = (interaction.mu - lit.response[:, LIGHT:, :LIGHT])[:, states]
    forces = root * lit.drive[:, states]
    arrays = [omega, sigma @ dressing, free.imag[pairs], back @ dipoles]
    arrays += [
        lit.response[:, :LIGHT, :LIGHT].copy(),
        (back @ forces)[..., 0],
        lit.induced()[..., 0],
    ]
    for aperture in apertures:
        rays = np.sqrt(2) * lit.far_field(aperture)
        fields = rays[..., 1:][..., states] @ dressing
        background = root * rays[..., :1] + fields @ (smooth[..., None] * forces)
        arrays += [2 * back.conj() @ lit.emission(aperture)[pairs] @ dressing]
        arrays += [np.concatenate([background, fields], axis=2)]
    return arrays


def _detector(rates: Complexes, rays: Complexes) -> Detector:
    """Return the few components that the states' light has. A last one is the structure's alone."""
    background, fields = rays[..., 0], rays[..., 1:]
    sizes = np.linalg.norm(fields, axis=1, keepdims=True)
    some = (fields / (sizes + 1e-3 * sizes.max() + 1e-300))[:: 1 + len(fields) // 30]
    basis, weights, _ = np.linalg.svd(np.hstack(list(some)), full_matrices=False)
    basis = basis[:, weights >= _FAINT * weights[0]][:, : 3 + 3 * fields.shape[2]]
    shared = background @ basis.conj()
    rest = np.linalg.norm(background - shared @ basis.T, axis=1)
    fields = np.pad(basis.conj().T @ fields, ((0, 0), (0, 1), (0, 0)))
    return Detector(rates, fields, np.column_stack([shared, rest]))
