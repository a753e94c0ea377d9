"""Light at one point, which is all that a quasistatic structure knows of it."""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Numbers, Reals
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.plasmon.stack import Reflector, Stack
from qpcm_chem.plasmon.surroundings import ABOVE
from qpcm_chem.plasmon.waves.beams import (
    Aperture,
    collected_beam,
    far_rays,
    is_rising,
    rising_fields,
)
from qpcm_chem.plasmon.waves.currents import Currents
from qpcm_chem.plasmon.waves.free_space import Light, wavenumber
from qpcm_chem.plasmon.waves.in_layer import InLayer
from qpcm_chem.plasmon.waves.mirror import mirror
from qpcm_chem.plasmon.waves.moments import NO_RADIATION
from qpcm_chem.plasmon.waves.one_site import OneSite
from qpcm_chem.plasmon.waves.radiators import Radiators
from qpcm_chem.plasmon.waves.site_series import SiteDipoles
from qpcm_chem.plasmon.waves.transmission import transmitted_powers


@dataclass(frozen=True, eq=False)
class PointOptics:
    """The light at a point, and what a dipole there radiates, as forms over the free dipole's.

    The first axis is the frequency, and has the length 1 where nothing depends on it.
    """

    k: Reals
    medium: float
    fields: Numbers  # (3, incoherent waves)
    scattered: Numbers  # over a substrate, what goes back up
    emitted: Numbers  # what is scattered, and what goes into a clear substrate

    def __getitem__(self, part: slice) -> "PointOptics":
        fields, scattered, emitted = (
            x[part] if len(x) > 1 else x for x in (self.fields, self.scattered, self.emitted)
        )
        return PointOptics(self.k[part], self.medium, fields, scattered, emitted)

    def areas(self, alpha: Complexes) -> Reals:
        """Return the absorption, scattering and extinction, shape (frequencies, 3)."""
        dipoles, area = alpha @ self.fields / self.medium, 4 * np.pi * self.k
        absorbed = area * (self.fields.conj() * dipoles).sum(axis=(1, 2)).imag
        scattered, emitted = (
            area * 2 / 3 * self.k**3 * power(form, dipoles)
            for form in (self.scattered, self.emitted)
        )
        return np.column_stack([absorbed, scattered, absorbed + emitted])


def power(form: Numbers, amplitudes: Numbers) -> Reals:
    """Return a form's power, summed over incoherent columns of amplitudes."""
    return (amplitudes.conj() * (form @ amplitudes)).sum(axis=(1, 2)).real


def free_optics(omega: Reals, medium: float, light: Light | None) -> PointOptics:
    fields = np.eye(3) / 3**0.5 if light is None else light.polarizations.T * light.weight
    unit = np.eye(3)[None]
    return PointOptics(wavenumber(omega, medium), medium, fields[None], unit, unit)


def point_optics(
    stack: Stack, materials: Dielectric, omega: Reals, light: Light | None, site: Reals
) -> PointOptics:
    """Return the light at a site over any substrate, or inside it.

    Inside a layer it is the light of a dipole as the layer screens it, since P has that screening.
    """
    around = stack.around
    if around.plane is None:
        return free_optics(omega, around.medium, light)
    k, layer = wavenumber(omega, around.medium), int(around.layers_at(site[None])[0])
    below = stack.at(materials, omega, around.contrasts(materials, omega))
    sums = mirror(around.plane, NO_RADIATION, site, k.max(), below, emits=layer == ABOVE)
    unit, screened = np.eye(3), _screening(below, layer)
    dipoles: Radiators = OneSite(unit, site, NO_RADIATION, sums)
    if layer != ABOVE:
        dipoles = InLayer(SiteDipoles(site[None], unit[None]), layer, sums, k.max(), below)
    fields, free = dipoles.from_above(k, below), 2 / 3 * k[:, None, None] ** 3
    upward = 1.5 * fields.conj() @ fields.swapaxes(1, 2)
    if below.has_films:
        currents = [Currents(site[None], None, layer=layer)]
        downward = transmitted_powers(below, k, lambda _: currents) / free
    else:
        whole = dipoles.among(k, below) + dipoles.reflected_among(k, below)  # type: ignore[operator]
        downward = whole.imag / free - upward
    if light is not None and is_rising(light, around.plane):
        fields = (
            rising_fields(light, below, k, layer, site[None])[:, 0].swapaxes(1, 2) * light.weight
        )
    elif light is not None:
        fields = dipoles.in_light(light, k, below) * light.weight
    forms = upward, upward + below.passed(k)[:, None, None] * downward
    return PointOptics(
        k, around.medium, screened @ fields, *(screened @ x @ screened for x in forms)
    )


def collected_form(aperture: Aperture, below: Reflector, k: Reals, site: Reals) -> Complexes:
    """Return what a dipole at a site sends into an objective, as a form like `scattered`."""
    layer = int(below.stack.around.layers_at(site[None])[0])
    beam, weights = collected_beam(aperture, below, k, layer, site, site[None])
    fields = beam.fields(layer, site[None])[..., 0, :] @ _screening(below, layer)[:, None]
    shares = weights / (2 / 3 * k[:, None] ** 3)
    return np.einsum("fr,fpra,fprb->fab", shares, fields.conj(), fields, optimize=True)


def far_field_of_dipole(
    aperture: Aperture | None, below: Reflector, k: Reals, site: Reals
) -> Complexes:
    """Return the amplitudes that a dipole at a site sends out, shape (frequencies, rays, 3)."""
    layer = int(below.stack.around.layers_at(site[None])[0])
    each = (
        beam.fields(layer, site[None])[..., 0, :] * factors[:, None, :, None]
        for beam, factors in far_rays(aperture, below, k, site)
    )
    return np.hstack([x.reshape(len(k), -1, 3) for x in each]) @ _screening(below, layer)


def _screening(below: Reflector, layer: int) -> Reals:
    """Return the factor that undoes a layer's screening of the field across it."""
    if layer == ABOVE:
        return np.eye(3)[None]
    normal = below.stack.plane.normal
    return np.eye(3) + (below.epsilons[:, layer, None, None].real - 1) * np.outer(normal, normal)
