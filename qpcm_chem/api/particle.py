"""A metal nanoparticle: a surface, a material and the medium around them."""

from functools import partial
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from qpcm_chem.api.handle import Handle
from qpcm_chem.api.material import Material, PoleFit
from qpcm_chem.api.surface import Surface
from qpcm_chem.api.table import Table
from qpcm_chem.base import checks, files
from qpcm_chem.base.arrays import Complexes
from qpcm_chem.base.errors import InputError
from qpcm_chem.material.fits import Fit
from qpcm_chem.plasmon import bare
from qpcm_chem.plasmon.modes import LISTED, MODE_SETS
from qpcm_chem.plasmon.structure import ModalResponse, Structure
from qpcm_chem.report import charges, tables

if TYPE_CHECKING:
    from qpcm_chem.report.canvas import Figure


class Particle(Handle[Structure]):
    """A neutral particle in a medium of real permittivity.

    Its own methods are quasistatic. `couple(None, particle, retardation=True)` is not.

    Quantum modes need poles. A table or an analytic metal is fitted when they are first needed,
    with the defaults of `Material.fit`, unless `fit` gives a fit of that material.
    """

    def __init__(
        self,
        surface: Surface,
        material: Material,
        *,
        medium_epsilon: float = 1.0,
        fit: PoleFit | None = None,
    ) -> None:
        checks.instance("surface", surface, Surface)
        checks.instance("material", material, Material)
        if fit is not None and getattr(fit, "data", None) is not material:
            raise InputError("fit must come from this material's own `fit` method.")
        medium = checks.number("medium_epsilon", medium_epsilon, 1, 100)
        find_fit = partial(_fit_of, material, fit)
        super().__init__(Structure(surface._eigenproblem, material._data, medium, find_fit))
        self._surface, self._material = surface, material

    @property
    def surface(self) -> Surface:
        """The boundary of the metal."""
        return self._surface

    @property
    def material(self) -> Material:
        """The metal, as it was given."""
        return self._material

    @property
    def medium_epsilon(self) -> float:
        """The permittivity around the particle: the square of the refractive index."""
        return self._data.medium

    def polarizability(
        self, energies_ev: ArrayLike, *, modes: str = "all", method: str = "quantum"
    ) -> Complexes:
        """The tensor α in atomic units, complex, shape (energies, 3, 3).

        `modes` is "all", "dipolar" (three) or "longitudinal" (the lowest of those). `method` is
        "quantum" (a sum over quantised modes), "classical" (over geometric modes, with the
        material as given) or "direct" (a linear solve at each energy: slow, for checking).
        """
        omega = checks.frequencies(energies_ev)
        checks.choice("modes", modes, MODE_SETS)
        if checks.choice("method", method, bare.METHODS) == "direct" and modes != "all":
            raise InputError('A direct solve has no modes to choose. Leave modes = "all".')
        return bare.polarizability(self._data, omega, modes, method)

    def modes(self, count: int = LISTED) -> Table:
        """The lowest geometric eigenmodes, dark ones included, with a row for each quantum.

        `mode` and `quantum` count from 1. `ell` is the eigenvalue λ/2π, `width_mev` a full
        width, `dipole_au` the size of the transition dipole, and `weight` the quantum's share
        of its mode's strength. Quanta that are not `in_range` lie where the poles do not hold.
        """
        return Table(tables.modes(self._lowest(count).plasmons))

    def plot_modes(self, count: int = 6) -> "Figure":
        """Draw the surface charge of the lowest eigenmodes."""
        from qpcm_chem.report.scenes import modes_figure

        return modes_figure(self._lowest(count))

    def write_vtu(self, path: files.PathLike, *, count: int = LISTED) -> None:
        """Save the surface in nm with the charge density of the lowest eigenmodes, for ParaView."""
        charges.write_vtu(path, self._lowest(count), None)

    def __repr__(self) -> str:
        medium = f", in a medium of ε = {self._data.medium:g}" if self._data.medium != 1 else ""
        return f"Particle of {self.material.name}: {self.surface}{medium}"

    def _lowest(self, count: int) -> ModalResponse:
        return self._data.lowest(checks.integer("count", count, 1, 200))


def _fit_of(material: Material, given: PoleFit | None) -> Fit | None:
    if given is None and material.poles is not None:
        return None
    return (given or material.fit())._plain()
