"""From placed molecules to their system: a few dozen states as they are, and more projected."""

from dataclasses import replace

from qpcm_chem.base.arrays import Reals
from qpcm_chem.base.errors import InputError, log
from qpcm_chem.coupling import cautions
from qpcm_chem.coupling.many.projected import projected_system
from qpcm_chem.coupling.system import CouplingOptions, System, whole_system
from qpcm_chem.molecule.ensemble import Ensemble, least_gap, mesh_guides, require_apart
from qpcm_chem.molecule.placement import clearances
from qpcm_chem.plasmon import Structure, check_terms, embedded, further_terms, require_known

WHOLE_UP_TO = 64  # states of several molecules


def coupled_system(
    ensemble: Ensemble, structure: Structure, options: CouplingOptions, omega: Reals | None = None
) -> System:
    """Return the molecules' system, converged at `omega` or else over the optical range."""
    if not len(ensemble) and not len(structure.scene.mesh):
        what = "An empty medium" if structure.scene.is_empty else "A bare substrate"
        raise InputError(f"{what} needs a molecule, or else a particle.")
    if len(ensemble) > 1:
        require_options(options)
        require_apart(ensemble)
    require_known(structure, options.physics, omega)
    options = options_for(structure, options)
    gap = checked_gap(ensemble, structure)
    embedding = embedded(structure, ensemble, options.physics)
    structure = embedding.structure
    # The RWA needs poles. Its comparison with the full response uses the same ones.
    # With no molecule there is nothing for it to approximate, and the data serve as they are.
    materials = structure.pole_materials if options.rwa and len(ensemble) else structure.materials
    if gap is not None and len(ensemble) > 1 and len(ensemble.energies) > WHOLE_UP_TO:
        return projected_system(embedding, materials, options, gap, omega)
    if len(ensemble) and len(structure.mesh):
        log.info("Transition potentials on %d points", len(structure.space.fine.points))
    system = whole_system(embedding, materials, options, gap, omega)
    if len(ensemble) == 1:
        full = system.self_energies(rwa=False)
        own = system.self_energies(rwa=True) if options.rwa else full
        cautions.check_gain(system.interaction.energies, full, own, system.rwa_advice)
    return system.with_bands(omega)


def options_for(structure: Structure, options: CouplingOptions) -> CouplingOptions:
    """Check the options against a structure. Where that has no quanta, the coupling is full."""
    check_terms(structure, options.physics)
    further = further_terms(structure, options.physics)
    if further and options.needs_rwa:
        raise InputError(
            f'coupling = "rwa" cannot go with {further}, whose response is no finite sum of '
            'quanta. Leave coupling out, or make it "full".'
        )
    if options.image_shift and not structure.stack(options.physics).is_plain:
        raise InputError(
            "image_shift has the static image of one half-space, and so cannot go with films or "
            "with a mirror's surface terms. Leave it out."
        )
    return replace(options, rwa=options.rwa and not further)


def checked_gap(
    ensemble: Ensemble, structure: Structure, *, galerkin: bool | None = None
) -> float | None:
    """Return the molecules' least distance to a surface, and warn if the model or mesh fails there.

    `galerkin` says which rule integrates the mesh, if the operators are not to be built for that.
    """
    if not len(ensemble):
        return None
    scene, nuclei, alone = structure.scene, ensemble.positions, len(ensemble) == 1
    gap = float(clearances(scene, nuclei).min()) if alone else least_gap(ensemble, scene)
    galerkin = structure.space.galerkin if galerkin is None else galerkin
    if alone:
        cautions.check_gap(structure, nuclei, gap, galerkin=galerkin)
    else:
        cautions.check_mesh(structure, mesh_guides(ensemble, scene), gap, galerkin=galerkin)
    return gap


def require_options(options: CouplingOptions) -> None:
    """Refuse the options that several molecules cannot have."""
    if options.image_shift:
        raise InputError(
            "image_shift is for one molecule. Among several, their permanent charges would shift "
            "each other as much. Leave it out."
        )
