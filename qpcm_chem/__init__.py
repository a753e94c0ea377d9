"""Spectra of molecules coupled to the quantised plasmons of metal nanoparticles (Q-PCM-NP).

The names in ``__all__`` are the whole public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from qpcm_chem.base.errors import CalculationError, InputError, QpcmError, QpcmWarning
from qpcm_chem.base.version import __version__

if TYPE_CHECKING:
    from qpcm_chem.api.computing import excited_states
    from qpcm_chem.api.couple import couple
    from qpcm_chem.api.distribution import mean_spectrum
    from qpcm_chem.api.emission import EmissionTable
    from qpcm_chem.api.few_modes import FewModes
    from qpcm_chem.api.map import MapTable
    from qpcm_chem.api.material import Material, PoleFit
    from qpcm_chem.api.optimum import Optimum
    from qpcm_chem.api.overlay import Overlay
    from qpcm_chem.api.particle import Particle
    from qpcm_chem.api.quantum_model import LindbladModel, QuantumModel
    from qpcm_chem.api.raman import RamanSpectrum
    from qpcm_chem.api.result import Result
    from qpcm_chem.api.spectrum import Spectrum
    from qpcm_chem.api.states import ExcitedStates
    from qpcm_chem.api.steady_state import SteadyState
    from qpcm_chem.api.surface import Surface
    from qpcm_chem.api.system import CoupledSystem
    from qpcm_chem.api.table import Table
    from qpcm_chem.studies.compare import compare_job
    from qpcm_chem.studies.optimize import optimize_job
    from qpcm_chem.studies.run import run_job
    from qpcm_chem.studies.scan import scan_job

__all__ = [
    "CalculationError",
    "CoupledSystem",
    "EmissionTable",
    "ExcitedStates",
    "FewModes",
    "InputError",
    "LindbladModel",
    "MapTable",
    "Material",
    "Optimum",
    "Overlay",
    "Particle",
    "PoleFit",
    "QpcmError",
    "QpcmWarning",
    "QuantumModel",
    "RamanSpectrum",
    "Result",
    "Spectrum",
    "SteadyState",
    "Surface",
    "Table",
    "__version__",
    "compare_job",
    "couple",
    "excited_states",
    "mean_spectrum",
    "optimize_job",
    "run_job",
    "scan_job",
]

# Loaded on first use, so that `qpcm --help` does not wait for NumPy.
_HOMES = {
    "CoupledSystem": "api.system",
    "EmissionTable": "api.emission",
    "ExcitedStates": "api.states",
    "FewModes": "api.few_modes",
    "LindbladModel": "api.quantum_model",
    "MapTable": "api.map",
    "Material": "api.material",
    "Optimum": "api.optimum",
    "Overlay": "api.overlay",
    "Particle": "api.particle",
    "PoleFit": "api.material",
    "QuantumModel": "api.quantum_model",
    "RamanSpectrum": "api.raman",
    "Result": "api.result",
    "Spectrum": "api.spectrum",
    "SteadyState": "api.steady_state",
    "Surface": "api.surface",
    "Table": "api.table",
    "compare_job": "studies.compare",
    "couple": "api.couple",
    "excited_states": "api.computing",
    "mean_spectrum": "api.distribution",
    "optimize_job": "studies.optimize",
    "run_job": "studies.run",
    "scan_job": "studies.scan",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
