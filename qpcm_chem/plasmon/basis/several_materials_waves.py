"""Several materials' patterns for waves: their basis, more gradients, and eddies.

An eddy less the gradient that has its flux runs along the surfaces, and so has no charges.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Integers, Reals
from qpcm_chem.bem.curls import Polarisations
from qpcm_chem.bem.grid import Grid, enclosing_grid
from qpcm_chem.plasmon.basis.eddies import MOSTLY_GRADIENT, Eddies, orthonormal, polynomial_eddies
from qpcm_chem.plasmon.basis.fluxes import eddy_fluxes, wave_fluxes
from qpcm_chem.plasmon.basis.gradient_growth import Grown, Growth, sample_contrasts
from qpcm_chem.plasmon.basis.layers import ImageEnergies, Layers, Region
from qpcm_chem.plasmon.basis.patterns import Effort, Patterns
from qpcm_chem.plasmon.sources import LIGHT
from qpcm_chem.plasmon.surroundings import Contrasts
from qpcm_chem.plasmon.waves.moments import radiation, unresolved_moment

_FAINTEST = 1e-4  # the square of a wave's gradient part that is followed, over a unit field's


@dataclass(frozen=True, eq=False)
class _Circling:
    """One region's eddies: columns of `mixing` on its polynomial fields, and their gradients."""

    mixing: Reals
    potentials: Reals
    degrees: Integers


def wave_patterns(
    layers: Layers, basis: Grown, at: Contrasts, medium: float, top: float, effort: Effort
) -> Patterns:
    """Return patterns for wavenumbers up to `top`; with no `effort.steps`, the basis alone."""
    space, regions = layers.space, layers.regions()
    if not regions:
        none = basis.coulomb
        return Patterns(none, none, basis.kinds, basis.kinds, none)
    # Nested regions share a grid, which then has the kink of R between them too.
    outermost = sorted({region.outermost for region in regions})
    grids = [
        enclosing_grid(
            layers.mesh.part(layers.mesh.body == surface), effort.nodes // len(outermost)
        )
        for surface in outermost
    ]
    own_grids = [grids[outermost.index(region.outermost)] for region in regions]
    eddies = [
        polynomial_eddies(region.body, grid, effort.eddy_degree)
        for region, grid in zip(regions, own_grids, strict=True)
    ]
    circling = [
        _Circling(np.empty((len(x.degrees), 0)), np.empty((space.size, 0)), x.degrees[:0])
        for x in eddies
    ]
    if effort.steps:
        circling, waves = _flux_gradients(layers, regions, eddies, top)
        basis = _grown(layers, basis, waves, at, medium)

    owners = np.concatenate([np.full(len(x.degrees), n) for n, x in enumerate(circling)])
    degrees = np.concatenate([0 * basis.kinds, *(x.degrees for x in circling)])
    kinds = np.append(basis.kinds, np.array([region.kind for region in regions])[owners])
    owners, order = (
        np.append(np.full(len(basis.kinds), -1), owners),
        np.argsort(degrees, kind="stable"),
    )
    charges = np.pad(basis.gradients.charges, [(0, 0), (0, len(degrees) - len(basis.kinds))])
    phi = space.project(np.hstack([basis.gradients.potentials, *(x.potentials for x in circling)]))
    parts, curls = [], {grid: np.zeros((len(grid), 3, len(kinds))) for grid in grids}
    for number, (region, grid, own) in enumerate(zip(regions, own_grids, eddies, strict=True)):
        inside = (owners == number) | ((owners < 0) & (kinds == region.kind))
        shares = np.zeros((len(own.degrees), len(kinds)))
        shares[:, owners == number] = circling[number].mixing
        parts.append(_part(region, grid, own, (phi * inside)[:, order], shares[:, order]))
        dipoles = (space.coordinates * np.abs(region.signs)[:, None]).T @ (charges * inside)
        curls[grid] += parts[-1].curls(dipoles[:, order])
    coulomb, image = (np.pad(x, (0, len(kinds) - len(x))) for x in (basis.coulomb, basis.images[0]))
    radiating = radiation(parts, grids, np.concatenate(list(curls.values())), top)
    shelled = [
        grid for region, grid in zip(regions, own_grids, strict=True) if (region.signs < 0).any()
    ]
    missed = sum(
        (unresolved_moment(grid, curls[grid]) for grid in dict.fromkeys(shelled)), 0 * coulomb
    )
    deep = ImageEnergies(layers, basis.gradients.charges)
    return Patterns(charges, coulomb, kinds[order], degrees[order], image, radiating, missed, deep)


def _part(region: Region, grid: Grid, eddies: Eddies, phi: Reals, shares: Reals) -> Polarisations:
    return Polarisations(
        region.body, grid, phi / (4 * np.pi), eddies.carrier, eddies.fields, shares / (4 * np.pi)
    )


def _flux_gradients(
    layers: Layers, regions: list[Region], eddies: list[Eddies], top: float
) -> tuple[list[_Circling], Reals]:
    """Return each region's eddies, and the potentials of the waves' gradient parts."""
    circling, potentials = {}, []
    space, waves = layers.space, wave_fluxes(layers.space, top)
    for kind, interior in layers.interiors.items():
        own = [n for n, region in enumerate(regions) if region.kind == kind]
        leaks = [eddy_fluxes(space, eddies[n], np.abs(regions[n].signs)) for n in own]
        found = interior.with_fluxes(interior.signs[:, None] * np.hstack([waves, *leaks]))
        ends = np.cumsum([x.shape[1] for x in (waves, *leaks)])[:-1]
        of_waves, *of_eddies = map(found.of, np.split(np.arange(len(found)), ends))
        squares, mixing = np.linalg.eigh(of_waves.overlaps(of_waves))
        uniform = sum(regions[n].body.volume for n in own) / (12 * np.pi)
        potentials.append(of_waves.potentials @ mixing[:, squares > _FAINTEST * uniform])
        for n, leak in zip(own, of_eddies, strict=True):
            left = np.eye(len(leak)) - leak.overlaps(leak)
            mixing, degrees = orthonormal(left, eddies[n].degrees, least=MOSTLY_GRADIENT)
            circling[n] = _Circling(mixing, -leak.potentials @ mixing, degrees)
    return [circling[n] for n in range(len(regions))], np.hstack(potentials)


def _grown(layers: Layers, basis: Grown, waves: Reals, at: Contrasts, medium: float) -> Grown:
    """Add patterns after the basis, until it serves the potentials `waves` as well as light."""
    if not waves.size:
        return basis
    at = sample_contrasts(at)
    light = np.abs(basis.solved(at)[1][:, :LIGHT]).max(axis=0).mean() / medium
    growth = Growth(layers, basis.kernels, waves)
    growth.adopt(basis.kinds, basis.gradients)
    growth.converge(at, np.full(waves.shape[1], 3 * light))
    return growth.grown
