"""The one place that chooses between a uniform field and waves."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.plasmon.light.illuminated import IlluminatedResponse
from qpcm_chem.plasmon.light.plane_waves import InWaves, SampleWaves, losses
from qpcm_chem.plasmon.light.point_optics import point_optics
from qpcm_chem.plasmon.light.uniform import InUniformField
from qpcm_chem.plasmon.response import Response
from qpcm_chem.plasmon.sources import LIGHT
from qpcm_chem.plasmon.waves.free_space import Light, wavenumber

Found = TypeVar("Found")


def radiates(response: Response) -> bool:
    """Tell whether the response has waves, and so loses power by radiation itself."""
    return response.setting.waves is not None


def in_light(
    response: Response,
    omega: Reals,
    light: Light | None,
    work: Callable[[slice, IlluminatedResponse], Found],
) -> list[Found]:
    """Map `work` over blocks of the frequencies. With no `light`, the light is the mean of all."""
    if radiates(response):
        return response.in_blocks(lambda x: work(x, InWaves(response, omega[x], light)), omega)
    stack, centre = response.setting.stack, response.setting.centre
    optics = point_optics(stack, response.materials, omega, light, centre)
    return response.in_blocks(
        lambda x: work(x, InUniformField(response, omega[x], optics[x])), omega
    )


def bare_areas(response: Response, omega: Reals, light: Light | None) -> Reals:
    """Return the absorption, scattering and extinction of the structure alone."""

    def areas(_: slice, lit: IlluminatedResponse) -> Reals:
        return lit.areas(lit.response, lit.drive, np.zeros(len(lit.drive)))

    return np.concatenate(in_light(response.bare, omega, light, areas))


def follows_from_alpha(response: Response, light: Light | None) -> bool:
    """Tell whether the cross-sections follow from the polarizability alone."""
    return light is None and not radiates(response) and response.structure.scene.plane is None


def sample_waves(bare: Response) -> SampleWaves | None:
    """Return waves that drive a coat in more ways than uniform fields do, if there are any."""
    return SampleWaves(bare) if radiates(bare) else None


def echo_delay(response: Response) -> float:
    """Return the time that light takes from the sources to the particles or the substrate."""
    if not radiates(response):
        return 0.0
    structure, site = response.structure, response.setting.sources.site
    paths = (
        [0.0]
        if (plane := structure.surroundings.plane) is None
        else [abs(float(plane.heights(site)))]
    )
    if len(structure.mesh):
        paths.append(float(np.linalg.norm(structure.mesh.vertices - site, axis=1).min()))
    return float(wavenumber(np.array([max(paths)]), structure.medium)[0])


def emitted_share(response: Response, omega: complex, own: Complexes, in_lines: float) -> float:
    """Return the share of a pole's width that is radiation.

    `own` has the distributions' amplitudes, and `in_lines` is the power that their lines absorb.
    """
    if not radiates(response):
        return 0.0
    drives = np.append(np.zeros(LIGHT), -own)[:, None]
    both = np.append(response.amplitudes(np.array([omega]), drives), own).astype(complex)
    emitted, absorbed = losses(response, np.array([omega.real]), both[None])[0]
    return float(emitted / (emitted + abs(absorbed) + in_lines or 1))
