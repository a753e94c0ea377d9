"""Thousands of molecules, against the same job with one, and against a dense solve."""

import json
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import peak_error, peak_gb, qpcm, report, timed
from scipy.linalg import eigh, null_space

import qpcm_chem
from qpcm_chem.api.handle import unwrap
from qpcm_chem.base.units import EV
from qpcm_chem.bem.operators import DenseOperators
from qpcm_chem.coupling.direct_coupling import Pairwise
from qpcm_chem.plasmon.kernel import classical_kernel
from qpcm_chem.plasmon.quanta.quantisation import quantise

JOB = """
molecule.xyz = "n-methyl-6-quinolone"
particle = {{shape = "rod", size_nm = {size}}}
material.name = "ag"
placement.gap_nm = 0.8
spectrum.points = 1000
"""


def thousands() -> None:
    """Each is a new process with no cache. Both coats have about one molecule on each nm²."""

    def run(size: list[int], count: int) -> float:
        with tempfile.TemporaryDirectory() as scratch:
            job = Path(scratch, "job.toml")
            job.write_text(JOB.format(size=size) + f"ensemble.count = {count}" * (count > 1))
            seconds = timed(lambda: qpcm("run", job, "--no-cache", "-o", scratch))[0]
            summary = json.loads(Path(scratch, "summary.json").read_text())
        memory = peak_gb(resource.RUSAGE_CHILDREN)
        print(
            f"{count} on {size} nm, {summary['particle']['tesserae']} tesserae: {seconds:.3g} s, "
            f"{memory:.2g} GB at most",
            flush=True,
        )
        return seconds

    turns = [(run([28, 12], 1), run([28, 12], 1000)) for _ in range(3)]
    one, thousand = np.median(turns, axis=0)
    more = run([90, 38], 10_000)
    print(f"1,000 over one: {thousand / one:.2f}; 10,000 over 1,000: {more / thousand:.1f}")


def dense() -> None:
    """200 quinolones. The baseline has all 2,000 states, exact potentials and every eigenmode."""
    rod = qpcm_chem.Surface.shape("rod", size_nm=[14, 6])
    particle = qpcm_chem.Particle(rod, qpcm_chem.Material.named("ag"))
    states = qpcm_chem.excited_states("n-methyl-6-quinolone")
    copies = states.coat(particle, count=200, gap_nm=0.8)
    particle = particle.refined_near(copies)
    energies = np.r_[1.5:5:8j, 2.97:3.04:15j, 4.585:4.595:3j]

    def projected() -> tuple[qpcm_chem.CoupledSystem, qpcm_chem.Spectrum]:
        system = qpcm_chem.couple(copies, particle)
        return system, system.spectrum(energies)

    ours, (system, spectrum) = timed(projected)
    theirs, (full, rwa) = timed(lambda: _solved(unwrap(system), energies * EV))
    for name, found, exact in (
        ("full", spectrum.coupled_full, full),
        ("RWA", spectrum.coupled, rwa),
    ):
        signal = peak_error(found - spectrum.particle, exact - spectrum.particle)
        print(f"{name}: {signal:.1e} of the molecules' own signal")
        report(f"200 molecules, {name}", ours, "dense", theirs, peak_error(found, exact), 1e-3)


def _solved(system, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    structure, ensemble, half = system.structure, system.ensemble, 0.5j * system.options.linewidth
    space = structure.space
    operators, neutral = DenseOperators(space), null_space(space.net_charges.T)
    product = neutral.T @ operators.single @ space.project(operators.normal) @ neutral
    ell, modes = eigh((product + product.T) / (4 * np.pi), neutral.T @ operators.single @ neutral)
    light, felt = (
        (neutral @ modes).T @ x for x in (space.coordinates, space.integrate(ensemble.potentials))
    )
    direct, lines = Pairwise(ensemble).direct(), ensemble.energies
    quanta = quantise(ell, structure.pole_materials.parts[0].poles, 1.0)

    def alpha(kernel: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        dressed = ensemble.dipoles - felt.T @ (kernel[:, None] * light)
        sigma = felt.T * kernel.real @ felt + 1j * (felt.T * kernel.imag @ felt)
        amplitudes = np.linalg.solve(np.diag(inverse) + direct - sigma, dressed)
        return light.T * kernel @ light + dressed.T @ amplitudes

    def green(w: float) -> np.ndarray:
        return alpha(quanta.resonant(np.array([w]))[0], lines - w - half)

    kernels = classical_kernel(structure.materials.parts[0].f(omega), ell)
    full = [
        alpha(k, (lines**2 - (w + half) ** 2) / (2 * lines))
        for k, w in zip(kernels, omega, strict=True)
    ]
    return np.array(full), np.array([green(w) + green(-w).conj() for w in omega])


def stacked() -> None:
    """Two quinolones 0.6 nm apart, against CIS of all their 42 atoms."""
    one = qpcm_chem.excited_states("n-methyl-6-quinolone")
    pair = [one.moved(shift_nm=[0, 0, z]) for z in (300, 300.6)]
    far = qpcm_chem.Particle(
        qpcm_chem.Surface.shape("sphere", size_nm=2), qpcm_chem.Material.named("ag")
    )
    levels = np.linalg.eigvalsh(qpcm_chem.couple(pair, far).hamiltonian_ev()[:20, :20].real)
    with tempfile.TemporaryDirectory() as scratch:
        atoms = zip(2 * one.symbols, 10 * np.vstack([x.positions_nm for x in pair]), strict=True)
        (path := Path(scratch, "pair.xyz")).write_text(
            "".join(f"{e} {x} {y} {z}\n" for e, (x, y, z) in atoms)
        )
        whole = qpcm_chem.excited_states(path, states=2, cache=False).energies_ev
    ours, theirs = 1e3 * (levels[1] - levels[0]), 1e3 * (whole[1] - whole[0])
    print(f"stacked quinolones split by {ours:.2f} meV, and by {theirs:.2f} meV in CIS of the pair")
    if abs(ours / theirs - 1) > 0.05:
        sys.exit("The answers differ by more than 5 %.")
