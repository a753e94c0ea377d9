"""The best Lewis structure that a geometry allows, found as a small integer program.

Each atom takes one of its element's valences, with the formal charge that goes with it, and each
bond an order that its length allows. Valences that are left open cost the most, then the distance
of the total charge from the one wanted, and then each formal charge.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Flags, Integers
from qpcm_chem.molecule.chemistry.bonds import VALENCE_ELECTRONS, Bonds, is_metal

# The longest double and triple bonds in ångström, with room for force fields and crystals.
_LONGEST = {
    (6, 6): (1.5, 1.29), (6, 7): (1.42, 1.22), (6, 8): (1.39, 1.19), (7, 7): (1.41, 1.19),
    (7, 8): (1.38, 1.14), (8, 8): (1.36, 1.14),
}  # fmt: skip
_LONGEST_TERMINAL, _LONGEST_OUTSIDE_RINGS = 1.33, 1.455
_OTHER_PAIRS = (1.0, 0.9)  # the same, over the sum of the covalent radii
_ION_CHARGES = dict.fromkeys((3, 11, 19, 37, 55), 1) | dict.fromkeys((12, 20, 38, 56), 2)
_LINEAR, _PLANAR = 140, 348  # degrees between two bonds, and summed between three
_OPEN_COST, _MISS_COST = 1000, 50
_PATIENCE_S = 5


class _Valence(NamedTuple):
    bonds: int
    charge: int
    is_carbene: bool = False  # with no two donors to steady it; a molecule may have one


@dataclass(frozen=True, eq=False)
class LewisStructure:
    """Each array has an entry for each atom."""

    charges: Integers
    vacancies: Integers  # open valences where the geometry leaves room for another atom
    open_pi: Integers  # open valences of planar carbons, as in a trityl radical or cation
    free: Flags  # metals, their ligands and boranes, of which nothing is asked


def lewis_structure(
    bonds: Bonds, charge: int, spin: int, *, with_ions: bool
) -> LewisStructure | None:
    """Return the structure whose charge is nearest to `charge`, or None if none was found in time.

    `with_ions` takes lone alkali and alkaline-earth atoms for their ions.
    """
    numbers, count = bonds.nuclei.numbers, len(bonds.nuclei.numbers)
    ions = _ions(bonds) * with_ions
    degrees = bonds.covalent.sum(axis=1)
    options = [_valences(bonds, atom) for atom in range(count)]
    free = _free(bonds, ions) | np.array([not own for own in options])
    free &= (ions == 0) & (is_metal(numbers) | np.isin(numbers, list(VALENCE_ELECTRONS)))
    bound = np.flatnonzero(~free & np.isin(numbers, list(VALENCE_ELECTRONS))).tolist()
    planar = np.array(
        [x == 6 and degrees[n] == 3 and bonds.angle_sum(n) > _PLANAR for n, x in enumerate(numbers)]
    )

    program = _Program()
    total, carbenes = program.equation(charge - ions.sum()), program.equation(not spin)
    program.unknown({carbenes: 1}, cost=0, most=1)
    for sign in (1, -1):
        program.unknown({total: sign}, cost=_MISS_COST * (not free.any()), most=1000)
    valence = {atom: program.equation(-degrees[atom]) for atom in bound}
    chosen, opened = [], {}
    for atom in bound:
        one = program.equation(1)
        for own in options[atom]:
            shares = {one: 1, valence[atom]: -own.bonds, total: own.charge}
            shares[carbenes] = own.is_carbene
            cost = abs(own.charge) + 2 * own.is_carbene
            chosen.append((atom, own, program.unknown(shares, cost=cost, most=1)))
        opened[atom] = program.unknown({valence[atom]: 1}, _OPEN_COST - 100 * planar[atom], most=4)
    bent = {atom: program.equation(1) for atom in bound if _is_bent(bonds, atom)}
    for row in bent.values():
        program.unknown({row: 1}, cost=0, most=1)
    for pair in np.argwhere(np.triu(bonds.covalent)).tolist():
        rows = [table[atom] for table in (valence, bent) for atom in pair if atom in table]
        # Force fields stretch the double bonds of a macrocycle to any length.
        aromatic = planar[pair].all() and bonds.stretch[*pair] > 1 and bonds.is_in_ring(*pair)
        if rows and (most := 1 if aromatic else _highest_order(bonds, *pair) - 1):
            program.unknown(dict.fromkeys(rows, 1), cost=0, most=most)

    if (solution := program.solved()) is None:
        return None
    charges, left = ions.copy(), np.zeros(count, dtype=int)
    left[list(opened)] = solution[list(opened.values())]
    taken = [(atom, own) for atom, own, column in chosen if solution[column]]
    for atom, own in taken:
        charges[atom] = own.charge
    # A carbene is believed only in a molecule that is otherwise complete.
    if not free.any() and (left.any() or charges.sum() != charge):
        for atom, own in taken:
            left[atom] += 2 * own.is_carbene
    return LewisStructure(charges, left * ~planar, left * planar, free)


def _ions(bonds: Bonds) -> Integers:
    """Return the charge of each s-block atom that touches no other metal, and 0 for the rest."""
    numbers = bonds.nuclei.numbers
    # In a salt with bridging anions they lie farther apart than in the metal.
    alloyed = (bonds.stretch[:, is_metal(numbers)] < 1.0).any(axis=1)
    among_metals = is_metal(numbers).all()
    return np.array([_ION_CHARGES.get(x, 0) for x in numbers]) * ~(alloyed | among_metals)


def _free(bonds: Bonds, ions: Integers) -> Flags:
    numbers = bonds.nuclei.numbers
    metal, boron = is_metal(numbers) & (ions == 0), numbers == 5
    in_borane = boron & (bonds.stretch[:, boron] < 1.4).any(axis=1)
    beside_ion = bonds.coordinate[:, ions > 0].any(axis=1)
    # An ion's oxide or hydride has no covalent bond at all. A crystal's water lies farther off.
    in_salt = beside_ion & ~bonds.covalent.any(axis=1) & (bonds.stretch.min(axis=1) < 0.93)
    ligand = bonds.coordinate[:, metal].any(axis=1) | bonds.covalent[:, in_borane].any(axis=1)
    free: Flags = metal | in_borane | ligand | in_salt
    return free


def _valences(bonds: Bonds, atom: int) -> list[_Valence]:
    """Return the valences that this atom may have with the partners that it has."""
    element, partners = int(bonds.nuclei.numbers[atom]), bonds.partners(atom)
    if element == 1:
        known = [_Valence(1, 0)]
    elif element == 5:
        known = [_Valence(3, 0), _Valence(4, -1)]
    elif element == 6:
        known = [_Valence(4, 0), *_low_valences_of_carbon(bonds, atom)]
    else:
        electrons, known = VALENCE_ELECTRONS.get(element, 0), []
        for charge in (0, -1, 1) if electrons else ():
            own = electrons - charge
            least = min(own, 8 - own)
            known += [_Valence(x, charge) for x in range(least, own + 1 if element > 10 else 0, 2)]
            known += [_Valence(least, charge)] * (element < 10)
            known += [_Valence(2, charge)] * (element > 10 and own == 4)  # as in a silylene
        known += [_Valence(6, -2)] * (element == 14)
        known = [x for x in known if _fits_shape(bonds, atom, x)]
    # A cation with open valences would be an atom that lacks hydrogens, under another name.
    return [x for x in known if x.bonds >= len(partners) and (len(partners) or x.charge <= 0)]


def _fits_shape(bonds: Bonds, atom: int, valence: _Valence) -> bool:
    """Tell whether an atom's shape leaves room for the lone pairs of this valence.

    Otherwise a sulfonate or a nitro group could have a charge on every oxygen.
    """
    numbers, partners = bonds.nuclei.numbers, bonds.partners(atom)
    lone_pairs = (VALENCE_ELECTRONS[numbers[atom]] - valence.charge - valence.bonds) // 2
    oxygens = (numbers[partners] == 8) & (bonds.covalent[partners].sum(axis=1) == 1)
    if numbers[atom] == 7 and len(partners) == 3 and oxygens.sum() > 1:
        return not lone_pairs or bonds.angle_sum(atom) < _PLANAR
    # With five pairs of electrons or more, two bonds lie nearly opposite.
    is_crowded = lone_pairs > 0 and len(partners) > 1 and len(partners) + lone_pairs > 4
    return not is_crowded or bonds.angles(atom).max() > _LINEAR


def _low_valences_of_carbon(bonds: Bonds, atom: int) -> list[_Valence]:
    """Return those of carbon monoxide, an isocyanide or a carbene, if its bonds look like one."""
    partners = bonds.partners(atom)
    elements, stretch = bonds.nuclei.numbers[partners], bonds.stretch[atom, partners]
    if len(partners) == 1:
        terminal = _Valence(3, -1) if elements[0] > 6 else _Valence(2, 0, True)  # or a vinylidene
        return [terminal] * bool(stretch[0] < 0.9)
    if len(partners) != 2 or bonds.angle_sum(atom) > _LINEAR:
        return []
    # A nitrogen with two partners has no lone pair to give, as in pyridine.
    donors = (elements > 6) & (stretch < np.where(elements > 8, 0.99, 0.97))
    donors &= (elements != 7) | (bonds.covalent[partners].sum(axis=1) == 3)
    if donors.all():
        return [_Valence(2, 0)]
    # An aromatic carbon's bonds are shorter than a carbene's, and an alkane's are longer.
    longest = 1.54 if donors.any() else 1.48
    lengths = bonds.lengths[atom, partners]
    fitting = donors | (elements == 1) | ((elements == 6) & (lengths > 1.425) & (lengths < longest))
    return [_Valence(2, 0, True)] * bool(fitting.all())


def _is_bent(bonds: Bonds, atom: int) -> bool:
    """Tell whether this is a carbon with two bonds that cannot both be double, nor one triple."""
    partners = bonds.partners(atom)
    return bool(
        bonds.nuclei.numbers[atom] == 6
        and len(partners) == 2
        and bonds.angle_sum(atom) < _LINEAR
        and not (
            (bonds.nuclei.numbers[partners] == 6) & (bonds.lengths[atom, partners] < 1.3)
        ).any()
    )


def _highest_order(bonds: Bonds, first: int, second: int) -> int:
    low, high = sorted(bonds.nuclei.numbers[[first, second]].tolist())
    if low == 1:
        return 1
    if (low, high) not in _LONGEST:
        return 1 + sum(bool(bonds.stretch[first, second] < x) for x in _OTHER_PAIRS)
    double, triple = _LONGEST[low, high]
    other = second if bonds.nuclei.numbers[first] == 6 else first
    if low == 6 and high in (7, 8) and bonds.covalent[other].sum() == 1:
        double = _LONGEST_TERMINAL
    if _LONGEST_OUTSIDE_RINGS < bonds.lengths[first, second] < double:
        return 1 + bonds.is_in_ring(first, second)
    return 1 + sum(bool(bonds.lengths[first, second] < x) for x in (double, triple))


class _Program:
    """Linear equations in whole, non-negative unknowns, whose cost is minimised."""

    def __init__(self) -> None:
        self._targets: list[float] = []
        self._entries: list[tuple[int, int, int]] = []
        self._costs: list[float] = []
        self._limits: list[int] = []

    def equation(self, target: float) -> int:
        self._targets.append(target)
        return len(self._targets) - 1

    def unknown(self, shares: dict[int, int], cost: float, most: int) -> int:
        """Add an unknown with these factors in those equations, and return its index."""
        column = len(self._costs)
        self._entries += [(row, column, int(share)) for row, share in shares.items() if share]
        self._costs.append(cost)
        self._limits.append(most)
        return column

    def solved(self) -> Integers | None:
        from scipy.optimize import milp
        from scipy.sparse import csc_matrix

        rows, columns, shares = np.array(self._entries, dtype=np.int32).T
        matrix = csc_matrix((shares, (rows, columns)), (len(self._targets), len(self._costs)))
        found = milp(
            self._costs,
            integrality=np.ones(len(self._costs)),
            bounds=(0, self._limits),
            constraints=(matrix, self._targets, self._targets),
            options={"time_limit": _PATIENCE_S},
        )
        return found.x.round().astype(int) if found.success else None
