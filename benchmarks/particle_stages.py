"""The particle's response, against the dense method, PyMNPBEM and fmm3dpy, and at scale.

Differences are the largest error over the largest value.
"""

import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from measure import peak_error, peak_gb, report, timed

from qpcm_chem import ExcitedStates, Material, Particle, Surface, couple, excited_states
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV_TIMES_NM, MEV, NM

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import references

SILVER = Material.named("ag")
ENERGIES = np.linspace(1.5, 5, 500)


def ours(surface: Surface) -> np.ndarray:
    """From the bare arrays, so that no operator is reused."""
    mesh = unwrap(surface)
    nodes, cells = mesh.numbered_nodes() if surface.is_curved else (mesh.vertices, mesh.triangles)
    particle = Particle(Surface.from_arrays(nodes / NM, cells), SILVER)
    return particle.polarizability(ENERGIES)[:, 0, 0]


def peer(surface: Surface) -> np.ndarray:
    """Im α_xx from PyMNPBEM's solver with 40 eigenmodes, on the same triangles."""
    from mnpbem.bem import BEMStatEig
    from mnpbem.geometry import ComParticle
    from mnpbem.geometry import Particle as PeerParticle
    from mnpbem.materials import EpsConst, EpsFun
    from mnpbem.simulation import PlaneWaveStat

    clockwise = [0, 2, 1, 5, 4, 3]
    shape: Any = PeerParticle(surface.vertices_nm, surface.triangles[:, clockwise[:3]])
    if surface.is_curved:
        nodes, cells = unwrap(surface).numbered_nodes()
        faces = np.insert(cells[:, clockwise].astype(float), [3, 6, 6], np.nan, axis=1)
        shape = PeerParticle(nodes / NM, faces, interp="curv")
    metal = EpsFun(
        lambda nm: SILVER.epsilon(np.clip(EV_TIMES_NM / nm, 1.5, 5)).reshape(np.shape(nm))
    )
    particle = ComParticle([EpsConst(1.0), metal], [shape], [[2, 1]], 1)
    solver, wave, values = BEMStatEig(particle, nev=40), PlaneWaveStat(np.array([[1.0, 0, 0]])), []
    for wavelength in EV_TIMES_NM / ENERGIES:
        charges, solver = solver.solve(wave(particle, wavelength))
        values.append(np.ravel(wave.absorption(charges))[0].real * wavelength / (8 * np.pi**2))
    return np.array(values) * NM**3


def against_peer(
    stage: str, surface: Surface, seconds: float, alpha: np.ndarray, limit: float
) -> None:
    try:
        import mnpbem.bem  # noqa: F401
    except ImportError:
        print("PyMNPBEM (LandesLinkLab/PyMNPBEM) is not importable, so it is left out.")
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer(
            Surface.shape("sphere", size_nm=10)
            if surface.is_curved
            else Surface.shape("sphere", size_nm=10).flat()
        )
        theirs, absorption = timed(partial(peer, surface))
    report(stage, seconds, "PyMNPBEM", theirs, peak_error(alpha.imag, absorption), limit)


def particle() -> None:
    surface = Surface.read("ellipsoid-tip-refined").flat()
    ours(surface)
    seconds, alpha = timed(partial(ours, surface), 5)
    stage = f"{surface.tesserae} flat tesserae, {len(ENERGIES)} energies"
    theirs, dense = timed(
        lambda: references.textbook_response(surface, SILVER.f(ENERGIES))[:, 0, 0]
    )
    report(stage, seconds, "all modes by eigh", theirs, peak_error(alpha, dense), 2e-4)
    against_peer(stage, surface, seconds, alpha, 0.05)


def curved() -> None:
    surface = Surface.read("ellipsoid")
    ours(surface)
    seconds, alpha = timed(partial(ours, surface), 5)
    exact = references.ellipsoid_polarizability(SILVER.epsilon(ENERGIES), [10, 6, 6])[:, 0]
    stage = (
        f"{surface.tesserae} curved tesserae, {peak_error(alpha, exact):.3%} off the closed form"
    )
    print(f"{stage}: {seconds:.3g} s")
    against_peer(stage, surface, seconds, alpha, 0.01)


def tree() -> None:
    try:
        import fmm3dpy
    except ImportError:
        print("fmm3dpy is not importable, so it is left out.")
        return
    from qpcm_chem.bem.tree import Cloud, CoulombTree

    random = np.random.default_rng(0)
    points = random.standard_normal((60_000, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    charges = random.standard_normal((len(points), 13))
    CoulombTree(Cloud(points[:1000]))(charges[:1000], points[:1000])
    seconds, (values, _) = timed(lambda: CoulombTree(Cloud(points))(charges, points))
    theirs, out = timed(
        lambda: fmm3dpy.lfmm3d(eps=1e-3, sources=points.T, charges=charges.T, pg=2, nd=13)
    )
    report(
        "13 sums over 60,000 points",
        seconds,
        "fmm3dpy",
        theirs,
        peak_error(values, 4 * np.pi * out.pot.T),
        1e-3,
    )


def large(tesserae: int) -> None:
    """A coupled spectrum of ten states on a sphere, which is checked against closed forms."""
    states = excited_states("n-methyl-6-quinolone")
    sphere = Surface.shape("sphere", size_nm=10, refinement=(tesserae / 248) ** 0.5)
    Particle(Surface.shape("sphere", size_nm=10, refinement=5.3), SILVER).polarizability([3.0])
    epsilon = SILVER.epsilon(ENERGIES)
    probe = ExcitedStates.point_dipoles(
        energies_ev=[3], dipoles_au=[[1, 0, 0]], position_nm=[5.8, 0, 0]
    )
    for surface in (sphere, sphere.flat()):
        body = Particle(surface, SILVER)
        seconds, spectrum = timed(
            lambda body=body: couple(states.placed(body, gap_nm=0.8), body).spectrum(
                np.linspace(1.5, 5, 3501)
            )
        )
        exact = references.ellipsoid_polarizability(SILVER.epsilon(spectrum.energies_ev), [10] * 3)
        sigma = -couple(probe, body, coupling="full").self_energy_mev(ENERGIES)[:, 0, 0] * MEV
        errors = (
            peak_error(spectrum.particle[:, 0, 0], exact[:, 0]),
            peak_error(sigma, references.sphere_self_energy(epsilon, 5, 5.8, True)),
        )
        print(
            f"{surface}: {seconds:.3g} s, {peak_gb():.2f} GB, "
            f"error {errors[0]:.1e} in α and {errors[1]:.1e} in Σ",
            flush=True,
        )
        if max(errors) > 0.01:
            sys.exit("The answer is off its closed form.")


def shapes() -> None:
    """The self-energy on each shape's default mesh, against a mesh with edges half as long."""
    sizes = {
        "ellipsoid": [10, 6, 6],
        "rod": [40, 10],
        "cube": 10,
        "bipyramid": [30, 10],
        "tip": [30, 16],
    }
    emitter = ExcitedStates.point_dipoles(energies_ev=[3, 3], dipoles_au=np.eye(3)[:2])
    for (name, size), gap in product(sizes.items(), (0.5, 5.0)):
        placed = emitter.placed(Surface.shape(name, size_nm=size), gap_nm=gap)
        sigmas = []
        for refinement in (1, 2):
            surface = Surface.shape(
                name, size_nm=size, refinement=refinement, refine_near_nm=placed.positions_nm
            )
            system = couple(placed, Particle(surface, SILVER), coupling="full")
            sigmas.append(system.self_energy_mev(ENERGIES).diagonal(axis1=1, axis2=2).T)
        print(f"{name}, {gap} nm: {max(map(peak_error, *sigmas)):.2%}", flush=True)
