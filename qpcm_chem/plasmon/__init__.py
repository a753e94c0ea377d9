"""A structure's response to light and to molecules. The layers above import only these names."""

from qpcm_chem.plasmon.bare_particle import METHODS, check_modes, polarizability
from qpcm_chem.plasmon.basis.geometric_modes import LISTED, MODE_SETS, Eigenproblem
from qpcm_chem.plasmon.basis.image_kernels import ImageKernels
from qpcm_chem.plasmon.basis.interface import Growing, Residual
from qpcm_chem.plasmon.embedding import Embedding, embedded
from qpcm_chem.plasmon.error_estimates import Estimate, estimate, probe_indices
from qpcm_chem.plasmon.fit_errors import (
    FROM_DATA,
    bare_fit_error,
    note_fit_error,
    spectrum_fit_error,
    tensor_error,
)
from qpcm_chem.plasmon.kernel import classical_kernel, contrast, split_medium
from qpcm_chem.plasmon.light.illuminated import IlluminatedResponse
from qpcm_chem.plasmon.light.lighting import (
    bare_areas,
    echo_delay,
    emitted_share,
    follows_from_alpha,
    in_light,
    sample_waves,
)
from qpcm_chem.plasmon.light.plane_waves import SampleWaves
from qpcm_chem.plasmon.light.point_optics import free_optics
from qpcm_chem.plasmon.mode_tables import ModeTables
from qpcm_chem.plasmon.physics import Physics
from qpcm_chem.plasmon.probe import (
    Probe,
    check_terms,
    highest_known,
    lowest_modes,
    require_known,
)
from qpcm_chem.plasmon.quanta.eigenmodes import Eigenmodes
from qpcm_chem.plasmon.quanta.plasmons import Plasmons
from qpcm_chem.plasmon.quanta.quantisation import quantise
from qpcm_chem.plasmon.resonant_shell import polaritons
from qpcm_chem.plasmon.response import Response
from qpcm_chem.plasmon.sources import LIGHT, DeepImages, Sources
from qpcm_chem.plasmon.stack import COVER_SLIP
from qpcm_chem.plasmon.structure import Filling, Structure, gap_scale, structure_of
from qpcm_chem.plasmon.surroundings import ABOVE, Contrasts
from qpcm_chem.plasmon.terms import further_terms
from qpcm_chem.plasmon.terms.term import Excitation
from qpcm_chem.plasmon.waves.beams import Aperture, is_rising
from qpcm_chem.plasmon.waves.free_space import (
    Light,
    across,
    incident_form,
    mean_square,
    retarded_dipole_field,
    wavenumber,
)
from qpcm_chem.plasmon.waves.reach import require_few_bodies

__all__ = [
    "ABOVE",
    "COVER_SLIP",
    "FROM_DATA",
    "LIGHT",
    "LISTED",
    "METHODS",
    "MODE_SETS",
    "Aperture",
    "Contrasts",
    "DeepImages",
    "Eigenmodes",
    "Eigenproblem",
    "Embedding",
    "Estimate",
    "Excitation",
    "Filling",
    "Growing",
    "IlluminatedResponse",
    "ImageKernels",
    "Light",
    "ModeTables",
    "Physics",
    "Plasmons",
    "Probe",
    "Residual",
    "Response",
    "SampleWaves",
    "Sources",
    "Structure",
    "across",
    "bare_areas",
    "bare_fit_error",
    "check_modes",
    "check_terms",
    "classical_kernel",
    "contrast",
    "echo_delay",
    "embedded",
    "emitted_share",
    "estimate",
    "follows_from_alpha",
    "free_optics",
    "further_terms",
    "gap_scale",
    "highest_known",
    "in_light",
    "incident_form",
    "is_rising",
    "lowest_modes",
    "mean_square",
    "note_fit_error",
    "polaritons",
    "polarizability",
    "probe_indices",
    "quantise",
    "require_few_bodies",
    "require_known",
    "retarded_dipole_field",
    "sample_waves",
    "spectrum_fit_error",
    "split_medium",
    "structure_of",
    "tensor_error",
    "wavenumber",
]
