"""From a job's [molecule] to a calculation, or to states that need none."""

from dataclasses import replace
from pathlib import Path

from qpcm_chem.api.handle import unwrap
from qpcm_chem.api.states import ExcitedStates
from qpcm_chem.base import files
from qpcm_chem.electronic.calculation import Calculation
from qpcm_chem.electronic.solvents import checked_solvent
from qpcm_chem.molecule.formats import files_read, read_nuclei
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.keys import CALCULATION_KEYS
from qpcm_chem.workflow.shared import SharedParts


def read_calculation(job: Job) -> Calculation | None:
    keys = job.keys.molecule
    if keys is None or keys.source != "xyz" or keys.xyz is None:
        return None
    path, asked = (
        files.locate(keys.xyz, "molecules", job.folder),
        keys.model_dump(exclude_unset=True),
    )
    nuclei = read_nuclei(path, keys.unit, keys.frame, asked.get("charge"), asked.get("spin"))
    settings = keys.model_dump(include=CALCULATION_KEYS - {"charge", "spin"})
    settings["solvent"] = checked_solvent(keys.solvent)
    return Calculation(nuclei, nuclei.stated_charge or 0, nuclei.stated_spin or 0, **settings)


def with_charge_and_spin(job: Job, calculation: Calculation | None) -> Job:
    """Return the job with the charge and spin that its file gave, for the summary."""
    if calculation is None or (keys := job.keys.molecule) is None:
        return job
    used = {"charge": calculation.charge, "spin": calculation.spin}
    keys = keys.model_copy(update={k: x for k, x in used.items() if x != getattr(keys, k)})
    return replace(job, keys=job.keys.model_copy(update={"molecule": keys}))


def in_its_solvent(job: Job, calculation: Calculation | None, given: ExcitedStates | None) -> Job:
    """Return the job with its molecule's solvent as the medium, unless it names a medium."""
    epsilon, keys = None, job.keys.particle
    if calculation is not None and calculation.solvent is not None:
        epsilon = calculation.solvent.optical
    elif given is not None and (cavity := unwrap(given).states.cavity) is not None:
        epsilon = cavity.epsilon
    if epsilon is None or "medium_epsilon" in keys.model_fields_set:
        return job
    keys = keys.model_copy(update={"medium_epsilon": epsilon})
    return replace(job, keys=job.keys.model_copy(update={"particle": keys}))


def read_given_states(job: Job, shared: SharedParts) -> ExcitedStates | None:
    if (keys := job.keys.molecule) is None or keys.source == "xyz":
        return None

    def read() -> ExcitedStates:
        if keys.states_file is not None:
            return ExcitedStates.load(files.locate(keys.states_file, folder=job.folder))
        if keys.dipoles is not None:
            return ExcitedStates.point_dipoles(
                energies_ev=[state.energy_ev for state in keys.dipoles],
                dipoles_au=[state.dipole_au for state in keys.dipoles],
            )
        states = keys.transitions or []
        return ExcitedStates.from_files(
            [files.locate(state.file, folder=job.folder) for state in states],
            energies_ev=[state.energy_ev for state in states],
            scale=[state.scale for state in states],
            xyz=None if keys.xyz is None else files.locate(keys.xyz, "molecules", job.folder),
            unit=keys.unit,
            frame=keys.frame,
        )

    identity = job.folder, keys.model_dump(exclude={"bright_ev", "linewidth_ev"})
    return shared.get("states", identity, read)


def molecule_files(job: Job) -> list[Path]:
    if (keys := job.keys.molecule) is None:
        return []
    names = [keys.states_file, *(state.file for state in keys.transitions or ())]
    paths = [files.locate(name, folder=job.folder) for name in names if name is not None]
    if keys.xyz is None:
        return paths
    return paths + files_read(files.locate(keys.xyz, "molecules", job.folder))
