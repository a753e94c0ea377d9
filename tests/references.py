"""Closed forms and independent solutions. Lengths in bohr, and everything else in atomic units."""

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.special import comb, elliprd

from qpcm_chem.base.units import NM

MEASURED = []  # for `pytest --errors`


def ellipsoid_polarizability(epsilon, axes_nm, medium=1.0):
    """Diagonal of α (Bohren and Huffman, eq. 5.32), with Carlson's form of the factors L."""
    semi = np.array(axes_nm) / 2 * NM
    factors = np.array([semi.prod() / 3 * elliprd(*np.roll(semi, -k - 1) ** 2) for k in range(3)])
    excess = (epsilon - medium)[:, None]
    return medium * semi.prod() / 3 * excess / (medium + factors * excess)


def sphere_self_energy(epsilon, radius_nm, distance_nm, radial, medium=1.0):
    """Σ/μ² of a point dipole at a distance from a sphere's centre, by the multipole series
    (Gersten and Nitzan, J. Chem. Phys. 75, 1139)."""
    n = np.arange(1, 600)
    e = epsilon[:, None]
    weights = (n + 1) ** 2 if radial else n * (n + 1) / 2
    response = n * (e - medium) / (n * e + (n + 1) * medium)
    series = weights * response * (radius_nm / distance_nm) ** (2 * n + 1)
    return series.sum(axis=1) / (distance_nm * NM) ** 3 / medium


def dimer_bonding_ell(radius_nm, gap_nm, orders=150):
    """The lowest ℓ of two equal spheres, from coupled axial multipoles about the two centres."""
    n = np.arange(1, orders + 1)
    ratio = radius_nm / (2 * radius_nm + gap_nm)
    coupling = comb(n[:, None] + n, n) * ratio ** (n[:, None] + n + 1.0)
    weights = np.sqrt(n / (2 * n + 1))
    matrix = np.diag(n / (2 * n + 1)) - weights[:, None] * coupling * weights
    return 2 * np.linalg.eigvalsh(matrix)[0] - 1


def molecular_susceptibility(energies, level, linewidth):
    return 1 / (level - energies - 0.5j * linewidth) + 1 / (level + energies + 0.5j * linewidth)


def peak_error(computed, exact):
    """The largest error over the largest value."""
    MEASURED.append(np.abs(computed - exact).max() / np.abs(exact).max())
    return MEASURED[-1]


def textbook_matrices(surface):
    """The paper's S and DA, written out from its formulas and sharing no code with the package."""
    points, normals = surface.centroids_nm * NM, surface.normals
    areas = surface.areas_nm2 * NM**2
    offsets = points[:, None] - points
    distances = np.linalg.norm(offsets, axis=2) + np.eye(len(points))
    single = 1 / distances
    np.fill_diagonal(single, 1.0694 * np.sqrt(4 * np.pi / areas))
    double = np.einsum("ijx,jx->ij", offsets, normals) / distances**3 * areas
    np.fill_diagonal(double, -2 * np.pi - double.sum(axis=1))
    return single, double


def textbook_response(surface, f, potentials=None, neutral=False):
    """Vᵀ C K Cᵀ V for x, y, z and the potentials, from the complete diagonalisation of one body.

    The charged mode is dropped afterwards, or with `neutral` is excluded from the start.
    """
    single, double = textbook_matrices(surface)
    product = double @ single
    if neutral:
        space = null_space(np.ones((1, len(single))))
        values, modes = eigh(space.T @ (product + product.T) @ space / 2, space.T @ single @ space)
        modes = space @ modes
    else:
        values, modes = (x[..., 1:] for x in eigh((product + product.T) / 2, single))
    ell = values / (2 * np.pi)
    sources = surface.centroids_nm * NM
    projections = modes.T @ (sources if potentials is None else np.hstack([sources, potentials]))
    kernel = (1 + ell) / (1 / f[:, None] + ell)
    return projections.T * kernel[:, None] @ projections
