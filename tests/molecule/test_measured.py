"""A dye from its measured spectra, against the model that the files were made from."""

from pathlib import Path

import dye_files as dye
import mie
import numpy as np
import pytest
from dye_files import NM, table
from references import peak_error
from samples import GOLD

from qpcm_chem import ExcitedStates, InputError, Particle, QpcmWarning, Surface, couple

MOLAR, GLOW = dye.absorptivity(), dye.fluorescence()
ENERGIES = 1239.841984 / NM
FREE = Particle.none(medium_epsilon=dye.ETHANOL**2)


@pytest.fixture
def read(write):
    def states(absorption=dye.ABSORPTION, fluorescence=dye.FLUORESCENCE, **keys):
        emitted = fluorescence and write("f.csv", fluorescence)
        keys = {"solvent": "ethanol"} | keys
        return ExcitedStates.from_spectra(write("a.csv", absorption), emitted, **keys)

    return states


def strickler_berg_ns():
    """1/τ = 2.880e-9 n² ⟨ν⁻³⟩⁻¹ ∫ ε dln ν (Strickler and Berg, J. Chem. Phys. 37, 814)."""
    mean = np.trapezoid(GLOW * (NM / 1e7) ** 3, NM) / np.trapezoid(GLOW, NM)
    return 1e9 * mean / (2.880e-9 * dye.ETHANOL**2 * np.trapezoid(MOLAR / NM, NM))


def test_spectra_come_back_with_their_dipole_and_lifetime(read):
    states = read()
    assert states.dipoles_au[0] == pytest.approx([dye.DIPOLE, 0, 0], rel=2e-3)
    assert states.energies_ev == pytest.approx(dye.ORIGIN + dye.MODE * dye.FACTOR, abs=1e-3)
    system = couple(states, FREE)
    assert peak_error(system.spectrum(ENERGIES).table()["molecule_absorptivity"], MOLAR) < 0.01
    emitted = system.emission(ENERGIES, quantum_yield=0.5)["molecule_fluorescence_per_ev"]
    assert peak_error(emitted, 0.5 * dye.photons_per_ev(ENERGIES)) < 0.01
    assert system.emission()["lifetime_ns"] == pytest.approx(strickler_berg_ns(), rel=5e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.expects("scattered_light")
def test_noise_a_baseline_and_other_bands_leave_the_lifetime(read, seed):
    rng = np.random.default_rng(seed)
    nm = np.arange(220, 800, rng.choice([0.5, 1, 2]))
    higher = 2 * np.exp(-(((nm - 260) / 20) ** 2)) + 0.2 * np.exp(-(((nm - 345) / 15) ** 2))
    baseline = rng.uniform(-0.02, 0.05) + seed * 0.01 * 1239.8 / nm
    absorbance = (
        dye.absorptivity(nm) / MOLAR.max() + higher + baseline + rng.normal(0, 2e-3, len(nm))
    )
    scattered = 3 * np.exp(-(((nm - 480) / 2.5) ** 2))
    counts = 1e5 * (dye.fluorescence(nm) + scattered + 0.02 + rng.normal(0, 5e-3, len(nm)))
    files = table("nm,Abs\n", nm, 0.3 * absorbance), table("", nm[nm > 465], counts[nm > 465])
    system = couple(read(*files, peak_absorptivity=MOLAR.max()), FREE)
    assert system.emission()["lifetime_ns"] == pytest.approx(strickler_berg_ns(), rel=0.03)


NORMAL = MOLAR / MOLAR.max()
EXPORTS = {
    "FPbase": table(
        "wavelength,Alexa Fluor ex,Alexa Fluor em,Alexa Fluor 2p\n",
        NM,
        np.where(NM < 640, NORMAL, np.nan),
        np.where(NM > 480, GLOW, np.nan),
        np.nan * NM,
    ),
    "Cary": table(
        "dye,,\nWavelength (nm),Abs,\n",
        NM[::-1],
        NORMAL[::-1],
        foot="\ndye\nCollection Time: 1/2/2020 10:00\nStart (nm) 750.0\n",
    ),
    "JASCO": table(
        "TITLE\t\nXUNITS\tNANOMETERS\nYUNITS\tABSORBANCE\nFIRSTX\t750\nNPOINTS\t801\nXYDATA\n",
        NM,
        NORMAL,
        separator="\t",
    ),
    "Shimadzu": table('"dye.spc - RawData"\n"Wavelength nm.","Abs."\n', NM, NORMAL),
    "German": table("Wellenlänge;Extinktion\n", NM, NORMAL, separator=";").replace(".", ","),
    "wavenumbers": table("# cm-1 A\n", 1e7 / NM, NORMAL, separator=" "),
    "axis last": table("Abs,Wavelength (nm)\n", NORMAL, NM),
    "pandas": table(",energy,A\n", np.arange(len(NM)), ENERGIES, NORMAL),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_the_same_dye(read, name):
    emitted = EXPORTS[name] if name == "FPbase" else None
    states = read(EXPORTS[name], emitted, peak_absorptivity=MOLAR.max())
    assert states.dipoles_au[0, 0] == pytest.approx(dye.DIPOLE, rel=5e-3)
    assert states.energies_ev == pytest.approx(dye.ORIGIN + dye.MODE * dye.FACTOR, abs=1e-3)


@pytest.mark.parametrize(
    ("files", "keys", "cause"),
    [
        ([table("nm,Abs\n", NM, NORMAL)], {}, "no absolute scale. Give peak_absorptivity"),
        ([dye.FLUORESCENCE, dye.ABSORPTION], {}, "swapped"),
        (
            [table("", NM, GLOW), table("", NM, NORMAL)],
            {"peak_absorptivity": 1e5},
            "swapped|no band",
        ),
        ([table("nm,%T\n", NM, 100 * 10**-NORMAL)], {}, "transmittance"),
        ([table("nm,one,two\n", NM, MOLAR, MOLAR)], {}, "2 of its columns may be the absorption"),
        ([table("", NM, 0 * NM + 1)], {}, "no band"),
        ([dye.ABSORPTION.replace("\n500\t", "\n500\t#DIV/0!")], {}, "line 302 has '#DIV/0!"),
        (
            ["".join(f"{x:.0f}\t{y:,.0f}\n" for x, y in zip(NM[::2], MOLAR[::2], strict=True))],
            {},
            "part thousands",
        ),
        ([table("", NM, MOLAR)] * 2, {}, "the fluorescence's too"),
        ([dye.ABSORPTION * 2], {}, "parts it into two tables"),
        ([], {"range_nm": [900, 1000]}, "range_nm lies outside its data"),
        ([], {"range_nm": [2, 3]}, "two wavelengths in nm"),
    ],
)
@pytest.mark.expects("band_cut")
def test_refusals_name_their_cause(read, files, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(*files, **keys)


def lines(centres, heights, deviation=0.025):
    return np.exp(-(((ENERGIES[:, None] - centres) / deviation) ** 2) / 2) @ heights


@pytest.mark.parametrize(
    ("own", "others", "keys"),
    [
        (([2.0], [2e4]), ([2.3], [2e5]), {}),  # a weak band beside a strong one
        (([2.0, 2.18], [3e3, 5e3]), ([2.95], [4e5]), {}),  # as a porphyrin's
        (([2.0, 2.26, 2.52], [4e4, 4e4, 2e4]), ([3.3], [9e4]), {}),  # a wide progression
        (([2.8], [1e4]), ([2.0], [1e5]), {"range_nm": [410, 480]}),
    ],
)
@pytest.mark.expects("band_choice")
def test_band_is_told_from_its_neighbours(read, own, others, keys):
    molar, glow = lines(*own) + lines(*others), lines([own[0][0] - 0.07], [1])
    files = table("nm,molar\n", NM, molar), table("", NM, glow)
    alone = read(table("nm,molar\n", NM, lines(*own)), None, range_nm=[360, 740])
    assert read(*files, **keys).dipoles_au == pytest.approx(alone.dipoles_au, rel=5e-3)


def test_fluorescence_keeps_its_resolved_lines_and_loses_scattered_light(read):
    resolved = lines(2.28 - 0.17 * np.arange(4), [1, 1.5, 1.1, 0.55], 0.02)
    stray = 3 * lines([2.43], [1], 0.008) + lines([1.8], [1], 0.005)
    with pytest.warns(QpcmWarning, match="left out as scattered light"):
        soiled = read(fluorescence=table("", NM, GLOW + stray + 0.03))
    for states, expected in (
        (read(fluorescence=table("", NM, resolved)), resolved),
        (soiled, GLOW),
    ):
        per_nm = couple(states, FREE).emission(ENERGIES)["fluorescence_per_ev"] / NM**2
        assert peak_error(per_nm / per_nm.max(), expected / expected.max()) < 0.02


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("epsilon (m2/mol)", 10), ("Extinction (mM-1 cm-1)", 1e3), ("Fluorescein / M^-1 cm^-1", 1)],
)
def test_heading_gives_the_unit(read, heading, unit):
    states = read(table(f"Wavelength,{heading}\n", NM, MOLAR / unit))
    assert states.dipoles_au[0, 0] == pytest.approx(dye.DIPOLE, rel=5e-3)


def test_pair_has_the_faster_direction_and_its_reverse(read):
    """The broad dye has the higher mean energy, but emits too low to give it."""
    broad = (
        table("nm,molar\n", NM, lines([2.5], [4e4], 0.15)),
        table("", NM, lines([1.95], [1], 0.09)),
    )
    (pair,) = couple([read(*broad), read().moved(shift_nm=[0, 0, 5])], FREE).pairs()
    overlap = np.trapezoid(GLOW * lines([2.5], [4e4], 0.15) * NM**4, NM) / np.trapezoid(GLOW, NM)
    # Förster's radius in nm, for κ² = 1 and a quantum yield of 1 (the textbook formula).
    radius = 0.0211 * (overlap / dye.ETHANOL**4) ** (1 / 6)
    assert pair["donor"] == 2 and pair["reverse_rate_per_ps"] < 0.1 * pair["rate_per_ps"]
    assert pair["rate_per_ps"] == pytest.approx(
        (radius / 5) ** 6 / strickler_berg_ns() / 1e3, rel=0.02
    )


def test_doubts_are_warned_of(read):
    for keys, doubt in (
        ({"solvent": None}, "name no solvent"),
        ({"range_nm": [490, 600]}, "of its height where it is cut"),
        ({"absorption": table("", NM, MOLAR)}, "does not name its unit"),
    ):
        with pytest.warns(QpcmWarning, match=doubt):
            read(**keys)
    with pytest.raises(InputError, match="Emission needs the dye's fluorescence"):
        couple(read(fluorescence=None), FREE).emission()


def test_computed_state_takes_the_band_and_keeps_its_density(read, formaldehyde, tmp_path):
    own = formaldehyde.select([3, 4])
    with pytest.warns(QpcmWarning, match="measured dipole is"):
        states = read(computed=own)
    bright, points = int(np.argmax(own.oscillator_strengths > 0.01)), [[0.4, 0.3, 0.2]]
    scale = np.ones(2)
    scale[bright] = dye.DIPOLE / np.linalg.norm(own.dipoles_au[bright])
    assert peak_error(states.potentials_au(points), scale * own.potentials_au(points)) < 3e-3
    assert np.diff(states.energies_ev) == pytest.approx(np.diff(own.energies_ev))
    states.save(tmp_path / "states.h5")
    stored = Path(__file__).parents[1] / "data" / "states-measured-v4.h5"
    for path in (tmp_path / "states.h5", stored):
        spectra = [couple(x, FREE).emission(ENERGIES) for x in (ExcitedStates.load(path), states)]
        assert peak_error(*(x["fluorescence_per_ev"] for x in spectra)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("radial", [True, False])
def test_rates_by_a_gold_sphere_are_mies_means_over_the_band(read, radial):
    position = [45, 0, 0] if radial else [0, 45, 0]
    surface = Surface.shape("sphere", size_nm=70, refine_near_nm=[position])
    particle = Particle(surface, GOLD, medium_epsilon=mie.WATER)
    system = couple(read().moved(shift_nm=position), particle, retardation=True)
    energies = np.linspace(1.4, 2.5, 111)
    sigma, radiative = mie.dipole_rates(GOLD.epsilon(energies), 70, 45, energies, radial)
    photons = dye.photons_per_ev(energies)
    total, mean = (np.trapezoid(photons * x, energies) for x in (1 + sigma.imag, radiative))
    (found,) = system.emission(quantum_yield=0.2)
    assert [found["total_rate"], found["radiative_rate"]] == pytest.approx([total, mean], rel=5e-3)
    assert found["quantum_yield"] == pytest.approx(mean / (total + 4), rel=5e-3)
    spectrum = system.emission(energies, quantum_yield=0.2)["fluorescence_per_ev"]
    assert peak_error(spectrum, photons * radiative / (total + 4)) < 0.015
