"""The patterns that a retarded structure's polarisation is a sum of.

The first are gradients, E = ∇φ, of the potentials φ of surface densities, taken inside the metal.
With W = ∫ ∇φ·∇φ' / 4π = Q Qᵀ, their orthonormal combinations have the charges Q. The given modes
come first, each as one pattern; further densities follow, for light's higher multipoles. The last
patterns are eddy currents, less their projection on the gradients, and have no charges.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from qpcm_chem.base.arrays import Integers, Numbers, Reals
from qpcm_chem.bem.curls import Polarisations
from qpcm_chem.bem.grid import enclosing_grid
from qpcm_chem.plasmon.eddies import orthonormal, polynomial_eddies
from qpcm_chem.plasmon.fluxes import eddy_fluxes, grown_for, main_densities, wave_fluxes
from qpcm_chem.plasmon.modes import Eigenproblem, Modes
from qpcm_chem.plasmon.radiation import Radiation, radiation

MOSTLY_GRADIENT = 0.05  # of an eddy's square: what is left of it would be the mesh's error

_FAINTEST = 0.01  # flux through the surface that gets densities, over a unit field's


@dataclass(frozen=True)
class Effort:
    nodes: int  # of all grids together
    eddy_degree: int
    steps: int  # of the Krylov space, at most
    most_grids: int  # one for each body, or else one for all


@dataclass(frozen=True, eq=False)
class Patterns:
    charges: Reals  # (basis functions, patterns)
    depolarisation: Reals  # QᵀQ: the Coulomb energy of those charges
    degrees: Integers  # of the eddies, rising; 0 for a gradient
    radiation: Radiation
    kinds: Integers  # each one's material
    image: Reals | None = None  # QᵀS′Q: their energy with their images in a substrate
    missed: Reals | None = None  # an estimate of what the grids miss of T's first moment

    def doubted(self) -> "Patterns":
        """With that, to see how much it matters."""
        if self.missed is None:
            return self
        return replace(self, radiation=self.radiation.with_more(self.missed))

    def up_to(self, degree: int) -> "Patterns":
        count = int((self.degrees <= degree).sum())
        return Patterns(
            self.charges[:, :count],
            self.depolarisation[:count, :count],
            self.degrees[:count],
            self.radiation.of_first(count),
            self.kinds[:count],
            None if self.image is None else self.image[:count, :count],
            None if self.missed is None else self.missed[:count, :count],
        )


def grown_patterns(
    problem: Eigenproblem, modes: Modes, contrasts: Numbers, top: float, effort: Effort
) -> Patterns:
    """For wavenumbers up to `top`, and a metal with these values of f against the medium."""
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
        np.append(np.zeros(len(root), dtype=int), degrees),
        radiation(parts, grids, np.concatenate(curls), top),
        np.zeros(charges.shape[1], dtype=int),
    )
