"""From a job's [placement] and [ensemble] to its molecules in place."""

from dataclasses import replace

import numpy as np

from qpcm_chem.api.placing import checked_coating, placed_in
from qpcm_chem.base.errors import blaming
from qpcm_chem.electronic.nuclei import Nuclei
from qpcm_chem.molecule.coat import coat, standing_coat
from qpcm_chem.molecule.ensemble import Ensemble, require_apart
from qpcm_chem.molecule.packing import Coating
from qpcm_chem.molecule.placement import clearances
from qpcm_chem.molecule.states import Molecule, model_emitter
from qpcm_chem.surface.scene import Scene
from qpcm_chem.workflow.job import Job
from qpcm_chem.workflow.keys import PlacementKeys


def placed(
    job: Job, molecule: Molecule, scene: Scene, earlier: list[Molecule] | None = None
) -> list[Molecule]:
    """Return the job's molecules in place. `earlier` is where they lay in another mesh."""
    if (coating := _coating(job)) is not None:
        with blaming(f"{job.name}: [ensemble]"):
            # A patch follows the gap, which moves a little with the mesh.
            return earlier if earlier and not coating.is_patch else coat(molecule, scene, coating)
    return _one_by_one(
        job, [molecule] * len(job.keys.placements or [None]), scene, earlier, tilt=True
    )


def placed_nuclei(job: Job, nuclei: Nuclei, scene: Scene) -> list[Molecule]:
    """Return stand-ins for the molecules, before the states and the axis of a tilt are known."""
    whole, point = (model_emitter(np.ones(1), np.zeros((1, 3)), x) for x in (nuclei, None))
    if (coating := _coating(job)) is not None:
        with blaming(f"{job.name}: [ensemble]"):
            if coating.tilt is None:
                return coat(whole, scene, coating)
            if coating.is_inside:
                return coat(point, scene, replace(coating, tilt=None))
            return standing_coat(whole, scene, coating)
    # With a tilt about a fixed position, only the centre can be checked.
    stand_ins = [
        point if x.tilt_deg is not None and (x.gap_nm is None or not job.keys.is_plain) else whole
        for x in job.keys.placements
    ]
    return _one_by_one(job, stand_ins or [whole], scene, None, tilt=False)


def _coating(job: Job) -> Coating | None:
    if job.keys.ensemble is None:
        return None
    where = job.keys.placements[0].model_dump(exclude={"position_nm", "direction"})
    with blaming(f"{job.name}: [ensemble]"):
        return checked_coating(**where, **job.keys.ensemble.model_dump())


def _one_by_one(
    job: Job, molecules: list[Molecule], scene: Scene, earlier: list[Molecule] | None, *, tilt: bool
) -> list[Molecule]:
    tables: list[PlacementKeys] = job.keys.placements
    if not tables:
        with blaming(f"{job.name}: [placement]"):
            clearances(scene, molecules[0].positions)
        return molecules
    found = []
    for index, (keys, molecule) in enumerate(zip(tables, molecules, strict=True)):
        given = keys.model_dump(
            exclude_unset=True, exclude=set() if tilt else {"tilt_deg", "roll_deg"}
        )
        beside = None if earlier is None else earlier[index].positions.mean(axis=0)
        with blaming(f"{job.name}: [placement{f'.{index + 1}' * (len(tables) > 1)}]"):
            found.append(placed_in(molecule, scene, **given, beside=beside))
    if len(found) > 1 and (tilt or all(x.tilt_deg is None for x in tables)):
        with blaming(f"{job.name}: [placement]"):
            require_apart(Ensemble(tuple(found)))
    return found
