"""Densities for the fields that are no gradients: light of a finite wavelength, and eddies.

Such a field E drives the gradient patterns only through its flux n·E, as a potential with
v = σᵀS (n·E) / 4πW would. So the space of densities is grown from the fluxes.
"""

from itertools import islice

import numpy as np

from qpcm_chem.base.arrays import Numbers, Reals
from qpcm_chem.base.machine import blocks
from qpcm_chem.bem.discretisation import Discretisation
from qpcm_chem.bem.operators import Operators
from qpcm_chem.plasmon.basis.eddies import Eddies
from qpcm_chem.plasmon.basis.krylov import Ritz, Span, grow
from qpcm_chem.plasmon.kernel import classical_kernel

_SETTLED = 1e-3  # change in a step, over the response to a uniform field
_SAMPLED = 1500  # points, from which the main combinations of waves are found


def eddy_fluxes(space: Discretisation, eddies: Eddies, on_body: Reals) -> Reals:
    """Return each eddy's n·u against the basis functions that are 1 in `on_body`."""
    fine = space.fine
    at = np.flatnonzero(fine.charges @ on_body)
    values = eddies.carrier.interpolate(eddies.fields, fine.points[at])
    return fine.charges[at].T @ np.einsum("px,pxe->pe", fine.normals[at], values)


def wave_fluxes(space: Discretisation, k: float) -> Reals:
    """Return the fluxes of standing waves less their uniform part.

    They come in combinations whose squares sum to the mean over all directions and polarisations.
    """
    far, mesh = space.far, space.mesh
    count = int(4 * (k * np.linalg.norm(mesh.size) / 2 + 3) ** 2)
    directions, fields = np.random.default_rng(0).standard_normal((2, count, 3))
    fields = np.cross(directions, fields)
    directions, fields = (
        x / np.linalg.norm(x, axis=1, keepdims=True) for x in (directions, fields)
    )

    def flux(at: slice) -> Reals:
        phases, outward = (
            k * (far.points[at] - mesh.centre) @ directions.T,
            far.normals[at] @ fields.T,
        )
        return np.hstack([outward * (np.cos(phases) - 1), outward * np.sin(phases)]) / count**0.5

    sampled = flux(slice(None, None, 1 + len(far.points) // _SAMPLED))
    squares, mixing = np.linalg.eigh(sampled.T @ sampled)
    mixing = mixing[:, squares > 1e-8 * squares[-1]]
    parts = blocks(len(far.points), 1e6 / count)
    return far.charges.T @ np.vstack([flux(part) @ mixing for part in parts])


def main_densities(space: Discretisation, fluxes: Reals, faintest: float) -> Reals:
    """Return the sums of fluxes whose rms is above `faintest`, where a unit field has 1."""
    densities = space.project(fluxes)
    squares, mixing = np.linalg.eigh(3 * densities.T @ fluxes / space.net_charges.sum())
    return densities @ mixing[:, squares > faintest**2]


def grown_for(
    operators: Operators, known: Span, densities: Reals, contrasts: Numbers, steps: int
) -> Ritz:
    """Extend a space until the response to these fluxes has settled, at these values of f."""
    space, previous = operators.space, None
    uniform = space.project(space.far.charges.T @ space.far.normals)

    def response(ritz: Ritz, sources: Reals) -> list[Numbers]:
        """Return the sources' summed response, and the square of their part in the gradients."""
        energies = (1 + ritz.ell) / 2
        overlaps = ritz.rotation.T @ (ritz.span.potential.T @ sources) / (4 * np.pi)
        squares = (overlaps**2).sum(axis=1) / energies**2
        return [classical_kernel(contrasts, ritz.ell) @ squares, energies @ squares]

    for ritz in islice(grow(operators, densities, known), steps):
        current, scales = response(ritz, densities), response(ritz, uniform)
        if previous is not None and all(
            np.abs(new - old).max() < _SETTLED * np.abs(scale).max()
            for new, old, scale in zip(current, previous, scales, strict=True)
        ):
            break
        previous = current
    return ritz
