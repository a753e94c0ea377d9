"""The quanta of a structure of several metals, which has no geometric modes.

Each row of each metal has a coordinate x for each of that metal's poles, and the charges q = Σ A x.
The Coulomb matrix ℓ couples them all into one eigenproblem of the paper's form:

    (ω_p² − ω² − iγω) x + ℓ q = source

Times A it is symmetric, so each quantum has one transition charge, as in `quantisation.py`.
"""

import numpy as np
from scipy.linalg import sqrtm
from scipy.sparse.csgraph import connected_components

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.base.errors import CalculationError, log
from qpcm_chem.base.machine import require_memory
from qpcm_chem.base.units import EV
from qpcm_chem.material.poles import Poles


def joint_quanta(ell: Reals, metals: list[Poles]) -> tuple[Complexes, Complexes]:
    """Return the rising energies and the charges (quanta, rows), for rows with these poles."""
    omega, gamma, amplitude = (
        np.concatenate([getattr(poles, name) for poles in metals])
        for name in ("omega", "gamma", "amplitude")
    )
    row = np.repeat(np.arange(len(metals)), [len(poles.omega) for poles in metals])
    log.info("Quantising %d coupled oscillators", len(row))
    require_memory(300 * len(row) ** 2, "Quantising these metals", "Use fewer states or poles.")
    # Coordinates scaled by √|A|, and velocities by ω_p, keep the matrix balanced.
    root, sign, frequency = np.sqrt(np.abs(amplitude)), np.sign(amplitude), np.diag(omega)
    force = ell[np.ix_(row, row)] * np.outer(root / omega, sign * root)
    rates, vectors = np.linalg.eig(
        np.block([[0 * frequency, frequency], [-frequency - force, -np.diag(gamma)]])
    )
    energy = 1j * rates
    # Where two metals touch, ℓ reaches −1. Poles with f(0) just over 1 then give a quantum that
    # grows at zero energy, far from where they hold. It is kept, since it carries response.
    growth = energy.imag * (energy.real != 0)
    if growth.max(initial=0) > 1e-10:
        worst = energy[growth.argmax()] / EV
        raise CalculationError(
            f"The materials' poles give a growing quantum at {abs(worst.real):.3f}"
            f"{worst.imag:+.3g}i eV. Use tables or analytic metals, whose fits are stable."
        )
    kept = np.flatnonzero(energy.real >= 0)
    kept = kept[np.argsort(energy[kept].real, kind="stable")]
    energy, x = energy[kept], vectors[: len(row), kept].astype(complex)
    half = x.T * sign @ (x * (energy + 0.5j * gamma[:, None]))
    x = _orthonormal(x, half + half.T)
    charges = np.zeros((len(metals), len(energy)), dtype=complex)
    np.add.at(charges, row, (sign * root)[:, None] * x)
    # An overdamped quantum is its own partner, so each of the two terms takes half of it.
    return energy, charges.T * np.where(energy.real == 0, 0.5**0.5, 1)[:, None]


def _orthonormal(vectors: Complexes, overlaps: Complexes) -> Complexes:
    """Normalise the quanta, and make degenerate ones orthogonal as the others are."""
    norms = np.sqrt(overlaps.diagonal())
    vectors, overlaps = vectors / norms, overlaps / np.outer(norms, norms)
    labels = connected_components(np.abs(overlaps) > 1e-10, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        level = np.flatnonzero(labels == label)
        root = sqrtm(overlaps[np.ix_(level, level)]).astype(complex)  # SciPy may widen it
        vectors[:, level] = vectors[:, level] @ np.linalg.inv(root)
    return vectors
