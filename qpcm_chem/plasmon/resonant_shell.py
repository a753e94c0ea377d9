"""The polaritons of a metal with a resonant dielectric, such as a J-aggregate's shell.

The bare plasmon is the structure's without the dye's resonance, with the pole d and the amplitudes
x. Its own response in the whole structure is

    G(ω) = yᵀ Z⁻¹ y = Σ_n w_n / (d_n − ω),     y = Z' x

The residue w_n is the plasmon's Hopfield weight in the mode n. The branches are the lowest and the
highest mode that share the plasmon. Between them lie the shell's own modes, which can be as bright.
A pole that the bare structure has too, as from gold's interband absorption, is no branch.
"""

from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.base.machine import serial_blas
from qpcm_chem.material.dielectric import constant, several
from qpcm_chem.material.exciton import Exciton, exciton_of
from qpcm_chem.plasmon.response import Response
from qpcm_chem.plasmon.sources import LIGHT
from qpcm_chem.surface.scene import MEDIUM

_POINTS = 90
_TOLERANCE = 1e-5  # of a rational function, whose poles are then read off
_LEAST_WEIGHT = 0.01
_LEAST_SHARE = 0.1  # of the second greatest weight
_FAINTEST = 2e-3  # weight of a mode between the branches
_BROADEST = 0.8  # width over energy, of any resonance: a large aluminium disc's comes near that
# A pole is interband absorption if it is this much wider than the plasmon, and over its energy.
_WIDER, _BROAD = 1.5, 0.12


class Polaritons(NamedTuple):
    exciton: Exciton
    plasmon: complex
    branches: Complexes  # the lower and the upper one, or none
    weights: Reals  # of the plasmon in those
    dye_mode: float | None  # the mode between the branches that has most of the plasmon


def polaritons(response: Response, low: float, high: float) -> Polaritons | None:
    """Return those of the brightest plasmon between two frequencies, if a dye resonates there."""
    structure = response.structure
    given = structure.materials.parts
    if structure.is_one_metal or not any(x.is_conductor for x in given):
        return None
    kinds = set(structure.scene.fills) - {MEDIUM}
    dyes = {n: x for n in kinds if (x := exciton_of(given[n], low, high))}
    if len(dyes) != 1:
        return None
    ((kind, exciton),) = dyes.items()
    whole = response.causal()
    parts = list(whole.materials.parts)
    parts[kind] = constant(exciton.background)
    bare = whole.of_materials(several(tuple(parts)))
    # Half the points lie by the dye's line, where the poles crowd.
    near = exciton.energy + exciton.width * np.sinh(np.linspace(-2.4, 2.4, _POINTS // 2))
    omega = np.union1d(np.linspace(low, high, _POINTS // 2), near[(low < near) & (near < high)])
    with serial_blas():
        if (found := _brightest(bare, omega)) is None:
            return None
        plasmon, axis = found
        drive = _own_drive(bare, plasmon, axis)
        before, after = (_poles(omega, _own_response(x, omega, drive)) for x in (bare, whole))
    poles, residues = _with_dye(plasmon, before, *after)
    weights = np.abs(residues) / (np.abs(residues).sum() or 1)
    second = np.sort(np.append(weights, [0, 0]))[-2]
    shared = np.flatnonzero(weights > max(_LEAST_WEIGHT, _LEAST_SHARE * second))
    if len(shared) < 2:
        return Polaritons(exciton, plasmon, poles[:0], np.empty(0), None)
    outer = shared[np.argsort(poles.real[shared])[[0, -1]]]
    lower, upper = poles.real[outer]
    between = weights * ((lower < poles.real) & (poles.real < upper))
    third = float(poles.real[between.argmax()]) if between.max() > _FAINTEST else None
    return Polaritons(exciton, plasmon, poles[outer], weights[outer], third)


def _with_dye(
    plasmon: complex, bare: tuple[Complexes, Complexes], poles: Complexes, residues: Complexes
) -> tuple[Complexes, Complexes]:
    """Return the poles and their residues without the metal's background, which no dye moves."""
    kept = -2 * poles.imag < np.maximum(_WIDER * -2 * plasmon.imag, _BROAD * poles.real)
    for pole, residue in zip(*bare, strict=True):
        apart = np.abs(poles - pole)
        is_alike = (apart < -pole.imag / 2) & (np.abs(residues) < 5 * abs(residue))
        if is_alike.any() and abs(pole - plasmon) > -plasmon.imag / 10:
            kept[np.where(is_alike, apart, np.inf).argmin()] = False
    return poles[kept], residues[kept]


def _poles(omega: Reals, values: Numbers) -> tuple[Complexes, Complexes]:
    """Return the resonances d among these frequencies, and the residues R of R / (d − ω)."""
    from scipy.interpolate import AAA

    rational = AAA(omega, values, rtol=_TOLERANCE, clean_up=False)
    poles, residues = rational.poles(), -rational.residues()
    widths = -2 * poles.imag
    kept = (omega[0] < poles.real) & (poles.real < omega[-1])
    kept &= (widths > 0) & (widths < _BROADEST * poles.real)
    return poles[kept], residues[kept]


def _brightest(bare: Response, omega: Reals) -> tuple[complex, Reals] | None:
    """Return the pole with the highest peak along any main axis of α, and that axis."""
    alpha, peaks = bare.bare(omega), []
    for axis in np.linalg.eigh(alpha.imag.sum(axis=0))[1].T:
        if (along := alpha @ axis @ axis).any():
            poles, residues = _poles(omega, along)
            peaks += [(abs(r) / -d.imag, d, axis) for d, r in zip(poles, residues, strict=True)]
    return max(peaks, key=lambda x: x[0])[1:] if peaks else None


def _own_drive(bare: Response, pole: complex, axis: Reals) -> Complexes:
    """Return y, for the amplitudes that light along the axis gives at a pole."""
    step = 1e-7 * abs(pole)
    at = np.array([pole, pole + step])
    matrix, beside = bare.matrix(at)
    amplitudes = np.linalg.solve(matrix, bare.driving(at)[0, :, :LIGHT] @ axis)
    drive = (beside - matrix) / step @ amplitudes
    return np.asarray(drive / np.sqrt(-amplitudes @ drive))


def _own_response(response: Response, omega: Reals, drive: Complexes) -> Complexes:
    """Return G."""
    each = (np.linalg.solve(response.matrix(np.array([x]))[0], drive) for x in omega)
    return np.array([drive @ x for x in each])
