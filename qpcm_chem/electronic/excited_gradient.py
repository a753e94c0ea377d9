"""The nuclear gradient of an excitation energy, on the fitted integrals.

Let R and L be the density matrices of X + Y and X − Y, and T the state's difference density. Then

    ω = tr(T F) + (R|R) + (R|f_xc|R) − x K(R_sym, R_sym) − x K(L_anti, L_anti)

The orbitals' own response joins T, by one linear solve for each state (Furche and Ahlrichs,
J. Chem. Phys. 117, 7433). A solvent acts on the fitted densities, and its cavity stands still.
"""

from dataclasses import dataclass, replace

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import CalculationError
from qpcm_chem.electronic.cavity import Cavity
from qpcm_chem.electronic.cavity_gradient import FittedCavity
from qpcm_chem.electronic.ground_gradient import one_electron_gradients, without_drift
from qpcm_chem.electronic.ground_state import Reference, exchange_weights
from qpcm_chem.electronic.repulsion_gradient import RepulsionEnergy, by_atom, repulsion_gradients
from qpcm_chem.electronic.response_matrix import Product, orbital_hessian, split_spins
from qpcm_chem.electronic.wavefunction import (
    Amplitudes,
    SpinOrbitals,
    active_orbitals,
    spin_orbitals,
)

_RESIDUAL = 3e-5
_MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class _Factors:
    """One spin of one state, as matrices as wide as the occupied orbitals C.

    R = C plusᵀ,     L = C minusᵀ,     T = (plus plusᵀ + minus minusᵀ)/2 + C holeᵀ + hole Cᵀ
    """

    occupied: Reals
    plus: Reals
    minus: Reals  # the same object as `plus` if Y = 0
    hole: Reals

    @property
    def particles(self) -> list[tuple[float, Reals]]:
        """The weights and factors of the part of T in the virtual orbitals."""
        return (
            [(1, self.plus)] if self.minus is self.plus else [(0.5, self.plus), (0.5, self.minus)]
        )

    @property
    def difference(self) -> Reals:
        """T."""
        gained = sum(weight * x @ x.T for weight, x in self.particles)
        return gained + 2 * _symmetric(self.occupied @ self.hole.T)

    @property
    def transition(self) -> Reals:
        """The symmetric part of R."""
        return _symmetric(self.occupied @ self.plus.T)


def excitation_gradients(
    reference: Reference,
    amplitudes: list[Amplitudes],
    states: list[int],
    cavity: Cavity | None,
    hessian: Product | None = None,
) -> Reals:
    """Return the gradients of these states' excitation energies, shape (states, atoms, 3).

    `hessian` is the product with A + B in vacuum over all the orbitals, if the caller has it.
    """
    terms = _Terms(reference, cavity)
    factors = [
        [
            _factors(spin, own, n, terms.copies)
            for spin, own in zip(terms.spins, amplitudes, strict=True)
        ]
        for n in states
    ]
    frozen = terms.spins[0].count - amplitudes[0].x.shape[1]
    slopes = terms.orbital_slopes(factors)
    if frozen:
        changes = [terms.core_response(x, frozen) for x in slopes]
        factors, slopes = terms.relaxed(factors, slopes, changes)
    factors, slopes = terms.relaxed(factors, slopes, terms.response(slopes, hessian))
    return without_drift(terms.gradients(factors, slopes), reference.mf.mol)


def _factors(spin: SpinOrbitals, own: Amplitudes, state: int, copies: float) -> _Factors:
    """Return a state's factors. Frozen orbitals have amplitudes of zero."""
    padding = [(spin.count - own.x.shape[1], 0), (0, 0)]
    x, y = (np.pad(z[state], padding) / np.sqrt(copies) for z in (own.x, own.y))
    plus = own.virtual @ (x + y).T
    minus = own.virtual @ (x - y).T if y.any() else plus
    return _Factors(spin.occupied, plus, minus, -spin.occupied @ (x @ x.T + y @ y.T) / 2)


class _Terms:
    """The terms of ω for one reference. Lists run over the states, and within those the spins."""

    def __init__(self, reference: Reference, cavity: Cavity | None) -> None:
        self._reference, (self._mf, repulsion, self._xc) = reference, reference
        assert repulsion is not None
        self._repulsion, self.spins = repulsion, spin_orbitals(self._mf)
        self.copies = 2 / len(self.spins)  # of each spin that is listed
        self._coulomb, self._overlap = repulsion.integrals(0.0), self._mf.get_ovlp()
        self._shares = {w: x for w, x in exchange_weights(self._mf).items() if x}
        self._ground = np.array([self.copies * x.occupied @ x.occupied.T for x in self.spins])
        self._solvent = None if cavity is None else FittedCavity(cavity, self._coulomb)

    def orbital_slopes(self, factors: list[list[_Factors]]) -> list[list[Reals]]:
        """Return ∂ω/∂U_pq, where orbital q gains U_pq times orbital p."""
        differences, transitions = self._densities(factors)
        of_t, of_r = (
            self._potentials(differences, fast=False),
            self._potentials(transitions, fast=True),
        )
        if self._xc is not None:
            on_t, on_r = self._xc.excited_potentials(self._ground, differences, transitions)
            of_t, of_r = of_t + on_t, of_r + on_r
        return [
            [self._slope(*x) for x in zip(self.spins, own, t, r, strict=True)]
            for own, t, r in zip(factors, of_t, of_r, strict=True)
        ]

    def core_response(self, slopes: list[Reals], frozen: int) -> list[Reals]:
        """Return the change of each `hole` that keeps the frozen orbitals canonical."""
        changes: list[Reals] = []
        for spin, slope in zip(self.spins, slopes, strict=True):
            core, rest = slice(frozen), slice(frozen, spin.count)
            gaps = spin.energies[core, None] - spin.energies[rest]
            mixing = np.zeros((frozen, spin.count))
            mixing[:, rest] = -(slope - slope.T)[core, rest] / (2 * gaps)
            changes.append(spin.occupied[:, core] @ mixing)
        return changes

    def response(self, slopes: list[list[Reals]], hessian: Product | None) -> list[list[Reals]]:
        """Return the change of each `hole` that keeps the reference converged."""
        spins = active_orbitals(self._mf, np.ones(np.shape(self._mf.mo_occ), dtype=bool))
        in_vacuum, solvent = hessian or orbital_hessian(self._reference, spins), self._solvent
        pairs = None
        if solvent is not None:
            pairs = np.vstack([self._coulomb.mixed(x.occupied, x.virtual) for x in spins])

        def product(vectors: Reals) -> Reals:
            if solvent is None or pairs is None:
                return in_vacuum(vectors)
            screened = solvent.screening((vectors @ pairs).T, fast=False)
            return in_vacuum(vectors) + 2 * self.copies * (pairs @ screened).T

        counts = [x.count for x in self.spins]
        drives = [
            np.concatenate(
                [(x - x.T)[:o, o:].ravel() / 2 for x, o in zip(own, counts, strict=True)]
            )
            for own in slopes
        ]
        gaps = np.concatenate([x.gaps.ravel() for x in spins])
        solved = split_spins(_conjugate_gradients(product, gaps, np.array(drives)), spins)
        return [
            [spin.virtual @ z[n].T for spin, z in zip(spins, solved, strict=True)]
            for n in range(len(slopes))
        ]

    def relaxed(
        self, factors: list[list[_Factors]], slopes: list[list[Reals]], changes: list[list[Reals]]
    ) -> tuple[list[list[_Factors]], list[list[Reals]]]:
        """Return the factors and the slopes, with these changes added to each `hole`."""
        added = np.array(
            [
                [2 * _symmetric(s.occupied @ x.T) for s, x in zip(self.spins, own, strict=True)]
                for own in changes
            ]
        )
        potentials = self._potentials(self.copies * added, fast=False)
        if self._xc is not None:
            potentials += self._xc.excited_potentials(self._ground, self.copies * added, None)[0]
        factors, slopes = [list(x) for x in factors], [list(x) for x in slopes]
        for n, s in np.ndindex(added.shape[:2]):
            spin, own = self.spins[s], factors[n][s]
            potential = potentials[n, s] - 2 * _symmetric(
                self._exchange(spin.occupied, changes[n][s])
            )
            slopes[n][s] = slopes[n][s] + self._fock_slope(spin, added[n, s], potential)
            factors[n][s] = replace(own, hole=own.hole + changes[n][s])
        return factors, slopes

    def gradients(self, factors: list[list[_Factors]], slopes: list[list[Reals]]) -> Reals:
        """Return the gradients, given the relaxed factors and slopes."""
        differences, transitions = self._densities(factors)
        weighted = [
            sum(x.all @ (y + y.T) @ x.all.T for x, y in zip(self.spins, own, strict=True))
            for own in slopes
        ]
        ground, t, r = (x.sum(axis=-3) for x in (self._ground, differences, transitions))
        total = one_electron_gradients(self._mf, t, self.copies / 4 * np.array(weighted))
        for omega in {0.0, *self._shares}:
            energies = [RepulsionEnergy(self._repulsion.integrals(omega)) for _ in factors]
            for n, energy in enumerate(energies):
                for own in factors[n] if omega in self._shares else ():
                    _add_exchange(energy, own, -self.copies * self._shares[omega])
                if not omega:
                    energy.add_coulomb(1, t[n], ground)
                    energy.add_coulomb(1, r[n], r[n])
                if not omega and self._solvent is not None:
                    total[n] += self._solvent.add_to_excitation(energy, ground, t[n], r[n])
            total += repulsion_gradients(energies)
        if self._xc is not None:
            on_grid = self._xc.excited_slopes(self._ground, differences, transitions)
            total += by_atom(self._mf.mol, on_grid)
        return total

    def _densities(self, factors: list[list[_Factors]]) -> tuple[Reals, Reals]:
        """Return T and the symmetric part of R, each with its spin's copies."""
        differences = np.array([[x.difference for x in own] for own in factors])
        transitions = np.array([[x.transition for x in own] for own in factors])
        return self.copies * differences, self.copies * transitions

    def _potentials(self, densities: Reals, *, fast: bool) -> Reals:
        """Return the Coulomb potentials, with those of the solvent's `fast` or whole response."""
        weights = np.array([self._coulomb.contracted(x) for x in densities.sum(axis=1)])
        if self._solvent is not None:
            weights += self._solvent.screening(weights.T, fast=fast).T
        return np.array([[self._coulomb.spread(x)] * len(self.spins) for x in weights])

    def _exchange(self, left: Reals, right: Reals) -> Reals:
        """Return the functional's share of the exchange matrix of the density left @ rightᵀ."""
        total = np.zeros_like(self._overlap)
        for omega, share in self._shares.items():
            integrals = self._repulsion.integrals(omega)
            total += share * integrals.exchange(left, right, integrals.gradient_precision)
        return total

    def _slope(self, spin: SpinOrbitals, own: _Factors, of_t: Reals, of_r: Reals) -> Reals:
        of_t = of_t - 2 * _symmetric(self._exchange(spin.occupied, own.hole))
        for weight, x in own.particles:
            of_t -= weight * self._exchange(x, x)
        of_plus = self._exchange(spin.occupied, own.plus)
        of_minus = of_plus if own.minus is own.plus else self._exchange(spin.occupied, own.minus)
        odd = own.occupied @ own.minus.T
        pulls = 4 * (of_r - _symmetric(of_plus)) @ own.transition
        pulls += (of_minus - of_minus.T) @ (odd - odd.T)
        of_pairs = spin.all.T @ pulls @ self._overlap @ spin.all
        return self._fock_slope(spin, own.difference, of_t) + of_pairs

    def _fock_slope(self, spin: SpinOrbitals, density: Reals, potential: Reals) -> Reals:
        """Return the slopes of tr(density F), given the density's potential."""
        duals = self._overlap @ spin.all
        slope = 2 * spin.energies[:, None] * (duals.T @ density @ duals)
        slope[:, : spin.count] += 2 * spin.all.T @ potential @ spin.occupied
        return slope


def _add_exchange(energy: RepulsionEnergy, own: _Factors, weight: float) -> None:
    c, plus, minus = own.occupied, own.plus, own.minus
    gained = [(x, share * x) for share, x in own.particles]
    energy.add_exchange(weight, [(c, c)], [(c, 2 * own.hole), *gained])
    for share, x, sign in [(1, plus, 0)] if minus is plus else [(0.25, plus, 1), (0.25, minus, -1)]:
        pairs = [(c, x), (x, sign * c)] if sign else [(c, x)]
        energy.add_exchange(share * weight, pairs, pairs)


def _conjugate_gradients(product: Product, diagonal: Reals, drives: Reals) -> Reals:
    """Solve the positive definite equations for each row of `drives`."""
    solution, residual, step = np.zeros_like(drives), drives.copy(), np.zeros_like(drives)
    sizes = np.ones(len(drives))
    for _ in range(_MOST_STEPS):
        if not len(rows := np.flatnonzero(np.linalg.norm(residual, axis=1) > _RESIDUAL)):
            return solution
        guess = residual[rows] / diagonal
        size = (guess * residual[rows]).sum(axis=1)
        step[rows] = guess + (size / sizes[rows])[:, None] * step[rows]
        image, sizes[rows] = product(step[rows]), size
        length = (size / (step[rows] * image).sum(axis=1))[:, None]
        solution[rows] += length * step[rows]
        residual[rows] -= length * image
    raise CalculationError(
        "The orbitals' response did not converge, so the excited states have no gradient. Check "
        "the geometry, or give the vibrations as a list."
    )


def _symmetric(matrix: Reals) -> Reals:
    return (matrix + matrix.T) / 2
