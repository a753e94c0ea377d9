"""How a job was understood, without computing anything long."""

import os
from pathlib import Path

from qpcm_chem import files
from qpcm_chem.coupling.cautions import check_gap
from qpcm_chem.errors import warn
from qpcm_chem.molecule.placement import clearances
from qpcm_chem.molecule.states import ExcitedStates, states_for
from qpcm_chem.molecule.storage import cache_entry
from qpcm_chem.plasmon.cautions import centroid_rule_fault, mesh_cautions
from qpcm_chem.report.result import write_png
from qpcm_chem.surface.surface import Surface
from qpcm_chem.units import NM
from qpcm_chem.workflow.estimates import Cost, molecule_cost, particle_cost
from qpcm_chem.workflow.inputs import Inputs, read_inputs
from qpcm_chem.workflow.job import JobSource, load_job
from qpcm_chem.workflow.sweep import scan_points

_OVERHEAD = Cost(4.0, 4e8)


def check_job(source: JobSource, output: Path) -> str:
    """Describe each input, and draw the geometry into the output folder."""
    from qpcm_chem.report.scenes import geometry_figure

    job = load_job(source)
    files.require_writable(output)
    points = len(scan_points(job)) if job.keys.scan else 0
    inputs = read_inputs(job)
    setup, keys = inputs.setup, inputs.job.keys
    cached = setup is not None and os.path.exists(cache_entry(setup))
    states, surface = arrangement(inputs)
    mesh, fault = surface._mesh, centroid_rule_fault(surface._mesh)
    for caution in mesh_cautions(mesh, fault):
        warn(caution)
    lines = [
        f"Particle   {surface}" + "".join(f"; {note}" for note in surface._notes),
        f"Material   {inputs.material}"
        + ("; poles will be fitted" if inputs.material.poles is None else ""),
        f"Model      modes = {keys.model.modes}, coupling = {keys.model.coupling}, "
        f"medium_epsilon = {keys.particle.medium_epsilon:g}",
        f"Spectrum   {keys.spectrum.points} points from {keys.spectrum.start_ev:.4g} "
        f"to {keys.spectrum.stop_ev:.4g} eV",
    ]
    costs = [particle_cost(surface, setup)]
    if setup is not None and states is not None and keys.molecule is not None:
        gap = float(clearances(mesh, states._nuclei).min())
        check_gap(mesh, states._nuclei, gap, galerkin=surface.is_curved or fault is not None)
        lines += [
            f"Molecule   {setup}: {len(setup.geometry.numbers)} atoms in {keys.molecule.unit}, "
            f"charge {setup.charge}, spin {setup.spin}",
            f"           {setup.states} states from {setup.mol.nao} basis functions"
            + ", with core potentials" * bool(setup.mol.has_ecp())
            + ", in the cache" * cached,
            f"Placement  {gap / NM:.3g} nm from the metal" + pending_tilt(inputs),
        ]
        costs += [] if cached else [molecule_cost(setup)]
    seconds, memory = (
        _OVERHEAD.seconds + sum(c.seconds for c in costs),
        _OVERHEAD.bytes + max(c.bytes for c in costs),
    )
    duration = f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"
    lines.append(f"Estimate   roughly {duration} and {memory / 1e9:.1f} GB for one run")
    lines += [f"Scan       {points} points"] * bool(points)
    with files.staged_folder(output) as folder:
        write_png(geometry_figure(surface, states), folder / "geometry.png")
    return "\n".join([*lines, f"Picture    {output / 'geometry.png'}"])


def arrangement(inputs: Inputs) -> tuple[ExcitedStates | None, Surface]:
    """The molecule and mesh of the run if its states are cached, or else without the tilt."""
    if inputs.setup is None:
        return None, inputs.surface
    if os.path.exists(cache_entry(inputs.setup)):
        return inputs.arranged(states_for(inputs.setup, cache=True))
    return inputs.arranged(inputs.nuclei_only(), tilt=False)


def pending_tilt(inputs: Inputs) -> str:
    """A note, if `arrangement` has to leave the tilt out."""
    keys, setup = inputs.job.keys.placement, inputs.setup
    if setup is None or keys is None or keys.tilt_deg is None or os.path.exists(cache_entry(setup)):
        return ""
    return "; the molecule is tilted only once a run has computed its states"
