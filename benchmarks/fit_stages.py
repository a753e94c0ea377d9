"""Automatic pole fits: of the metals in the manual, and of all that the database has."""

import sys
import warnings

import numpy as np
from measure import timed

from qpcm_chem import InputError, Material, Particle, QpcmWarning, Surface, couple
from qpcm_chem.material.catalogue import all_pages

NAMED = (
    "ag-brendel-bormann", "Ag/Jiang", "Ag/Yang", "Ag/McPeak", "Ag/Johnson", "au-etchegoin",
    "au-brendel-bormann", "Au/Olmon-sc", "Au/McPeak", "Au/Johnson", "Cu/Johnson", "Al/Rakic",
)  # fmt: skip
VISIBLE_EV = (1.8, 3.09)


def named() -> None:
    """With how far each fit moves the spectrum of two 15 nm cubes, 2 nm apart in water."""
    warnings.simplefilter("ignore", QpcmWarning)
    cubes = Surface.shape("cube", size_nm=15, dimer_gap_nm=2)
    for name in NAMED:
        data = Material.named(name)
        seconds, fit = timed(lambda data=data: data.fit(cache=False))
        energies = np.linspace(1.5, fit.material.range_ev[1], 3501)
        systems = (
            couple(None, Particle(cubes, x, medium_epsilon=1.777), coupling="full")
            for x in (data, fit.material)
        )
        exact, fitted = (np.einsum("waa->w", x.spectrum(energies).coupled) for x in systems)
        moved = np.abs(fitted - exact).max() / np.abs(exact).max()
        print(f"{name}: {fit}; the cubes move by {moved:.1%}; {seconds:.1f} s", flush=True)


def database() -> None:
    """Every page of Ag, Au, Cu and Al that covers the visible."""
    warnings.simplefilter("ignore", QpcmWarning)
    errors, times = {}, []
    for page in all_pages():
        if page.key[0] != "main" or page.key[1] not in ("Ag", "Au", "Cu", "Al"):
            continue
        try:
            data = Material.named(str(page))
        except InputError:
            continue
        if data.range_ev[0] < VISIBLE_EV[0] and data.range_ev[1] > VISIBLE_EV[1]:
            seconds, fit = timed(lambda data=data: data.fit(cache=False))
            errors[str(page)] = fit.rwa_error
            times.append(seconds)
    worst = max(errors, key=errors.__getitem__)
    print(
        f"fits: {sum(x <= 0.25 for x in errors.values())} of {len(errors)} within 25 % in the RWA; "
        f"worst {errors[worst]:.1%}, for {worst}; {min(times):.1f} to {max(times):.1f} s each"
    )
    if errors[worst] >= 1:
        sys.exit("A fit gives gain in the RWA.")
