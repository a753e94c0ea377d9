"""All of a particle's modes as one bath of a few damped exponents, as the molecule feels it.

The states exchange quanta with the bath, so that on their own they have the resolvent

    G = (Ω − iγ/2 − ω − Σ̃)⁻¹,     Σ̃(ω) = Σ_∞ + Σ_k R_k / (d_k − ω)

Ω holds the static image, Ω² = ω_e² − 2 √ω_e Σ(0) √ω_e, which scales the states' dipoles by
T = √ω_e Ω^-½. Σ̃ is not the RWA's self-energy, but the one for which

    T (G + (Ω + iγ/2 + ω)⁻¹) Tᵀ = (χ⁻¹ − Σ)⁻¹

So a weak field gives the full response, and yet the ground state is at rest.

The d_k come from vector fitting (Gustavsen and Semlyen, IEEE Trans. Power Deliv. 14, 1052). The
R_k keep Im Σ̃ above −γ/2 at all frequencies, so that the bath never feeds the molecule.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.base.notices import warn
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.interaction import Interaction, susceptibility
from qpcm_chem.material.passivity import least_squares_above

_MOST_EXPONENTS = 16
_AIM = 1e-3  # of the peak of G, and ten times that of Σ̃ wherever a strong field may reach
_ACCEPTED = 5e-3
_REACH = 0.1 * EV  # from a state, over which Σ̃ matters most
_OFF_AXIS = 0.002 * EV  # keeps the samples clear of a lossless metal's poles


@dataclass(frozen=True, eq=False)
class Bath:
    levels: Complexes  # (states, states): Ω − iγ/2 − Σ_∞
    scaling: Reals  # T
    exponents: Complexes  # d_k
    residues: Complexes  # (exponents, states, states)

    def inverse_resolvent(self, omega: Complexes) -> Complexes:
        sigma = np.tensordot(1 / (self.exponents - omega[:, None]), self.residues, 1)
        return self.levels - omega[:, None, None] * np.eye(len(self.levels)) - sigma


def fit_bath(interaction: Interaction) -> Bath:
    """Return the bath with the fewest exponents that serve. The response must be causal."""
    dressed, scaling = _with_static_image(interaction)
    unit, damping = np.eye(len(dressed)), 0.5j * interaction.linewidth
    bare = dressed - damping * unit
    at_lines = interaction.self_energy(np.append(interaction.energies, 0) + 1j * _REACH).real
    lines = dressed.diagonal() - np.einsum("eee->e", at_lines[:-1] - at_lines[-1])
    omega, weights = _samples(lines.clip(dressed.diagonal() / 2))
    w = omega[:, None, None] * unit
    chi = susceptibility(interaction.energies, interaction.linewidth, omega)
    full = np.linalg.inv(unit / chi[:, None] - interaction.self_energy(omega))
    unscaling = np.linalg.inv(scaling)
    green = unscaling @ full @ unscaling.T - np.linalg.inv(dressed + damping * unit + w)
    sigma = bare - w - np.linalg.inv(green)
    scale = np.abs(weights[:, None, None] * sigma).max() + interaction.linewidth
    best: tuple[float, Bath] | None = None
    for count in range(1, _MOST_EXPONENTS + 1):
        exponents = _vector_fit(omega, sigma.reshape(len(omega), -1), weights, count)
        terms = _passive_terms(exponents, omega, sigma, weights, interaction.linewidth / 2)
        if terms is None:
            continue
        bath = Bath(bare - terms[-1], scaling, exponents, terms[:-1])
        inverse = bath.inverse_resolvent(omega)
        in_sigma = np.abs(weights[:, None, None] * (inverse - np.linalg.inv(green))).max() / scale
        in_green = np.abs(np.linalg.inv(inverse) - green).max() / np.abs(green).max()
        error = max(in_green, in_sigma / 10)
        if best is None or error < best[0]:
            best = error, bath
            if error < _AIM:
                break
    if best is None:
        raise CalculationError("No passive bath was found. Check that the metal has no gain.")
    if best[0] > _ACCEPTED:
        warn(
            "dynamics_error",
            "The dynamics has the molecule's weak-field response only to {error:.1%}. Choose "
            "fewer states.",
            error=best[0],
        )
    return best[1]


def _with_static_image(interaction: Interaction) -> tuple[Reals, Reals]:
    """Return Ω and T, since no passive bath raises a state's strength as its image does."""
    root, static = np.sqrt(interaction.energies), interaction.self_energy(np.zeros(1))[0]
    squares, rotation = np.linalg.eigh(np.diag(root**4) - 2 * root[:, None] * static.real * root)
    if squares[0] <= 0:
        raise CalculationError(
            "The molecule's image is so strong that it polarises by itself. Widen the gap."
        )
    return (rotation * squares**0.5) @ rotation.T, root[:, None] * (
        rotation * squares**-0.25
    ) @ rotation.T


def _samples(lines: Reals) -> tuple[Complexes, Reals]:
    """Return frequencies that crowd around the lines, and their weights."""
    low, high = 0.7 * lines.min(), 1.3 * lines.max()
    near = lines[:, None] + 0.2 * _REACH * np.sinh(np.linspace(-4, 4, 201))
    omega = np.unique(np.append(np.linspace(low, high, 600), near[(near > low) & (near < high)]))
    weights = 1 / (1 + (np.abs(omega[:, None] - lines).min(axis=1) / _REACH) ** 2)
    return omega + 1j * _OFF_AXIS, weights


def _shapes(poles: Complexes, omega: Numbers) -> Complexes:
    return np.column_stack([1 / (poles - omega[:, None]), np.ones(len(omega))])


def _vector_fit(omega: Complexes, values: Complexes, weights: Reals, count: int) -> Complexes:
    """Return decaying poles that all the columns of `values` share."""
    poles = np.quantile(omega.real, (np.arange(count) + 0.5) / count) - 1j * _REACH
    top = omega.real.max()
    for _ in range(12):
        basis = _shapes(poles, omega)
        span = np.linalg.qr(weights[:, None] * basis)[0]
        # A common denominator, 1 + Σ c/(d − ω), brings each column into that span.
        rows = (weights * values.T)[:, :, None] * basis
        rows = (rows - span @ (span.conj().T @ rows)).reshape(-1, count + 1)
        denominator = np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0]
        poles = np.linalg.eigvals(np.diag(poles) + denominator)
        # Distant poles would only shorten the time step.
        poles = poles.real.clip(0, 2 * top) - 1j * np.abs(poles.imag).clip(1e-9, top)
    return poles


def _passive_terms(
    poles: Complexes, omega: Complexes, sigma: Complexes, weights: Reals, slack: float
) -> Complexes | None:
    """Return the R_k and then Σ_∞. Each round forbids the worst gain that the last left."""
    states, (first, second) = sigma.shape[1], np.triu_indices(sigma.shape[1])
    shapes = weights[:, None] * _shapes(poles, omega)
    norms = np.linalg.norm(shapes, axis=0)
    # A little ridge, since poles may coincide.
    span, triangle = np.linalg.qr(np.vstack([shapes / norms, 1e-5 * np.eye(len(norms))]))
    target = (span[: len(omega)].conj().T @ (weights[:, None] * sigma[:, first, second])).T
    real_form = np.block([[triangle.real, -triangle.imag], [triangle.imag, triangle.real]])
    matrix = np.kron(np.eye(len(first)), real_form)
    wanted = np.hstack([target.real, target.imag]).ravel()
    around = poles.real[:, None] - poles.imag[:, None] * np.sinh(np.linspace(-12, 12, 241))
    probes = _shapes(poles, np.unique(around)) / norms
    x: Reals | None = np.linalg.solve(matrix, wanted)
    cuts: list[Reals] = []
    for _ in range(30):
        if x is None:
            break
        terms = np.empty((len(norms), states, states), dtype=complex)
        entries = np.einsum("eck,c->ke", x.reshape(len(first), 2, -1), [1, 1j])
        terms[:, first, second] = terms[:, second, first] = entries
        losses, directions = np.linalg.eigh(np.tensordot(probes, terms, 1).imag)
        least = np.pad(losses[:, 0], 1, constant_values=np.inf)
        if least.min() > -slack - 1e-8:
            return terms / norms[:, None, None]
        lowest = (least[1:-1] <= least[:-2]) & (least[1:-1] <= least[2:]) & (least[1:-1] < -slack)
        for probe, u in zip(probes[lowest], directions[lowest, :, 0], strict=True):
            pairs = u[first] * u[second] * np.where(first == second, 1, 2)
            cuts.append(np.kron(pairs, np.append(probe.imag, probe.real)))
        x = least_squares_above(matrix, wanted, np.array(cuts), np.full(len(cuts), -slack / 2))
    return None
