"""From a job's [distribution] and [measurement] to checked objects."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from qpcm_chem.api.distribution import Distribution, Size, as_size, checked_distribution
from qpcm_chem.api.overlay import checked_measurement
from qpcm_chem.base import files
from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, blaming, quiet_progress
from qpcm_chem.base.notices import collect_warnings
from qpcm_chem.base.units import EV, vector_text
from qpcm_chem.material.dielectric import Dielectric
from qpcm_chem.sample.concentration import require_cuvette
from qpcm_chem.sample.measurement import Measurement, overlapping, raman_sides
from qpcm_chem.sample.sizes import Sizes
from qpcm_chem.surface.shapes import shape_request
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.structure_keys import ParticleKeys

_LONG = ("rod", "bipyramid", "tip")  # whose sizes are a length and a width


def read_distribution(job: Job) -> tuple[Job, Distribution | None]:
    """Return the job for its typical particle, and its sizes."""
    keys, particle = job.keys.distribution, job.keys.particle
    if keys is None or particle.size_nm is None:
        return job, None

    check = partial(check_size, particle)
    with blaming(f"{job.name}: [particle]"):
        check(particle.size_nm)
    with blaming(f"{job.name}: [distribution]"):
        path = None if keys.file is None else files.locate(keys.file, folder=job.folder)
        given = particle.size_nm, keys.relative_spread, path, keys.columns
        distribution = checked_distribution(*given, check, is_long=particle.shape in _LONG)
    return job.with_keys("particle", size_nm=as_size(distribution.sizes.values[0])), distribution


def check_size(particle: ParticleKeys, size: Size) -> None:
    """Refuse a size that the particle's shape cannot have."""
    with collect_warnings():
        shape_request(
            str(particle.shape),
            size,
            particle.rounding_nm,
            particle.dimer_gap_nm,
            particle.protrusion_nm,
        )


def job_of_size(job: Job, row: Reals) -> Job:
    """Return the job of one of a distribution's particles, which is named by its size."""
    keys = job.keys.model_copy(update={"distribution": None, "measurement": None})
    name = f"{job.name}, with size_nm = {vector_text(row, '.4g')}"
    return replace(job, keys=keys, name=name).with_keys("particle", size_nm=as_size(row))


def require_room(job: Job, sizes: Sizes, read: Callable[[Job], object]) -> None:
    """Refuse a distribution whose extreme sizes meet a body or a molecule, as `read` finds."""
    keys = job.keys
    follows = keys.is_plain and not keys.ensemble and all(x.gap_nm for x in keys.placements)
    if not keys.body and (keys.molecule is None or follows):
        return
    for index in dict.fromkeys([*sizes.values.argmax(axis=0), *sizes.values.argmin(axis=0)]):
        try:
            with collect_warnings(), quiet_progress():
                read(job_of_size(job, sizes.values[index]))
        except InputError as error:
            raise InputError(f"{error} Or narrow the distribution, which has that size.") from None


def read_measurement(job: Job, materials: Dielectric) -> tuple[Job, Measurement | None]:
    """Return the measured curve, and the job with that curve's ends if it gives none itself."""
    if (keys := job.keys.measurement) is None:
        return job, None
    with blaming(f"{job.name}: [measurement]"):
        path = files.locate(keys.file, folder=job.folder)
        measurement = checked_measurement(path, **keys.model_dump(exclude={"file"}))
        if keys.path_cm is not None:
            require_cuvette(is_on_substrate=job.keys.substrate is not None)
            if job.keys.light is not None:
                raise InputError("path_cm is for a cuvette, with all orientations. Remove [light].")
    if keys.quantity == "raman" or job.keys.spectrum.model_fields_set - {"points"}:
        return job, measurement
    curve = measurement.curve
    low, high = (
        max(curve.omega[0] / EV, materials.range_ev[0]),
        min(curve.omega[-1] / EV, materials.range_ev[1]),
    )
    if low >= high:
        raise InputError(
            f"{job.name}: [measurement]: it lies outside the range of {materials.name}."
        )
    job = job.with_keys("spectrum", start_ev=float(low), stop_ev=float(high))
    return replace(job, in_nm=curve.is_per_wavelength), measurement


def require_overlap(job: Job, measurement: Measurement | None, energies_ev: Reals) -> None:
    """Refuse a measurement that has nothing to compare, before any long step."""
    if measurement is None:
        return
    with blaming(f"{job.name}: [measurement]: {measurement.file}"):
        if measurement.quantity == "raman":
            raman_sides(measurement)
        else:
            overlapping(measurement.curve.omega / EV, energies_ev, "eV")
