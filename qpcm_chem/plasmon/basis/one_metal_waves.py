"""One metal's patterns for waves: its modes, more gradients, and eddies.

The first are gradients, E = ∇φ, of the potentials φ of surface densities, taken inside the metal.
With W = ∫ ∇φ·∇φ' / 4π = Q Qᵀ, their orthonormal combinations have the charges Q. The given modes
come first, each as one pattern; further densities follow, for light's higher multipoles. The last
patterns are eddy currents, less their projection on the gradients, and have no charges.
"""

import numpy as np
from scipy.linalg import solve_triangular

from qpcm_chem.base.arrays import Numbers
from qpcm_chem.bem.curls import Polarisations
from qpcm_chem.bem.grid import enclosing_grid
from qpcm_chem.plasmon.basis.eddies import MOSTLY_GRADIENT, orthonormal, polynomial_eddies
from qpcm_chem.plasmon.basis.fluxes import eddy_fluxes, grown_for, main_densities, wave_fluxes
from qpcm_chem.plasmon.basis.geometric_modes import Eigenproblem, Modes
from qpcm_chem.plasmon.basis.patterns import Effort, Patterns
from qpcm_chem.plasmon.waves.moments import radiation

_FAINTEST = 0.01  # flux through the surface that gets densities, over a unit field's


def wave_patterns(
    problem: Eigenproblem, modes: Modes, contrasts: Numbers, top: float, effort: Effort
) -> Patterns:
    """Return patterns for wavenumbers up to `top`, and these values of the metal's f."""
    space, mesh = problem.space, problem.mesh
    lumped = mesh.bodies > effort.most_grids
    bodies, masks = (
        ([mesh], np.ones((1, space.size))) if lumped else (mesh.separate(), space.bodies.T)
    )
    grids = [enclosing_grid(body, effort.nodes // len(bodies)) for body in bodies]
    eddies = [
        polynomial_eddies(*pair, effort.eddy_degree) for pair in zip(bodies, grids, strict=True)
    ]
    leaks = np.hstack([eddy_fluxes(space, *pair) for pair in zip(eddies, masks, strict=True)])
    degrees = np.concatenate([own.degrees for own in eddies])
    span, energy = modes.span, np.diag((1 + modes.ell) / 2)
    if effort.steps:
        # Each eddy gets the field with which light drives it, roughly.
        volume = mesh.volume / len(bodies)
        weights = np.sqrt(volume / (4 * np.pi)) * min(top * volume ** (1 / 3), 1) ** degrees / 5
        fluxes = np.hstack([wave_fluxes(space, top), weights * leaks])
        if (start := main_densities(space, fluxes, _FAINTEST)).size:
            ritz = grown_for(problem.operators, span, start, contrasts, effort.steps)
            span, energy = ritz.span, ritz.rotation * (1 + ritz.ell) / 2 @ ritz.rotation.T
    root = np.linalg.cholesky(energy)
    potentials = solve_triangular(root, space.project(span.potential).T, lower=True).T
    overlaps = potentials.T @ leaks / (4 * np.pi)
    left = np.eye(len(degrees)) - overlaps.T @ overlaps
    mixing, degrees = orthonormal(left, degrees, least=MOSTLY_GRADIENT)

    root = np.hstack([root, np.zeros((len(root), len(degrees)))])
    charges = span.basis @ root
    phi = space.at_vertices(np.hstack([potentials, -potentials @ (overlaps @ mixing)])) / (
        4 * np.pi
    )
    shares = np.hstack([np.zeros((len(mixing), len(root))), mixing]) / (4 * np.pi)
    ends = np.cumsum([len(own.degrees) for own in eddies])
    parts = [
        Polarisations(body, grid, phi, own.carrier, own.fields, share)
        for body, grid, own, share in zip(
            bodies, grids, eddies, np.split(shares, ends), strict=False
        )
    ]
    curls = [
        part.curls((space.coordinates * on_body[:, None]).T @ charges)
        for part, on_body in zip(parts, masks, strict=True)
    ]
    return Patterns(
        charges,
        root.T @ root,
        np.zeros(charges.shape[1], dtype=int),
        np.append(np.zeros(len(root), dtype=int), degrees),
        radiation=radiation(parts, grids, np.concatenate(curls), top),
    )
