"""A few-mode model as QuTiP's operators, in eV."""

import math

import numpy as np
from scipy.sparse import csr_matrix

from qpcm_chem.base.arrays import Sparse
from qpcm_chem.base.errors import InputError
from qpcm_chem.base.units import EV
from qpcm_chem.coupling.few_modes.master_equation import MasterEquation
from qpcm_chem.coupling.few_modes.model import FewModeModel, Losses
from qpcm_chem.coupling.qutip_operators import MAX_DIMENSION, LindbladOperators, Qobj, load_qutip


def lindblad_operators(model: FewModeModel, losses: Losses, max_quanta: int) -> LindbladOperators:
    """Return the operators on each molecule's levels, times the modes' Fock space."""
    sizes = (np.unique(model.owners, return_counts=True)[1] + 1).tolist()
    if len(model.modes):
        sizes.append(math.comb(len(model.modes) + max_quanta, max_quanta))
    if math.prod(sizes) > MAX_DIMENSION:
        raise InputError(
            f"{len(model.modes)} modes with {max_quanta} quanta pass the limit of {MAX_DIMENSION} "
            "basis states. Choose fewer states or quanta, or a narrower range."
        )
    qutip = load_qutip()
    equation = MasterEquation.of(model, losses, max_quanta, counts_states=False)

    def operator(matrix: Sparse) -> Qobj:
        return qutip.Qobj(csr_matrix(matrix), dims=[sizes, sizes])

    raised = (equation.sum(x).T for x in model.dipole_coefficients())
    fields = [x for x in model.field_fits[0].coefficients if x.any()]
    lowering, count = list(map(operator, equation.lowering)), len(model.states)
    return LindbladOperators(
        hamiltonian=operator(equation.quadratic(model.single_excitation(losses).real) / EV),
        collapse_operators=[operator(x / EV**0.5) for x in equation.collapse_operators],
        dipole=tuple(operator(x + x.conj().T) for x in raised),
        populations=[x.dag() * x for x in lowering[:count]],
        state_operators=lowering[:count],
        mode_operators=lowering[count:],
        emitted_field=[operator(equation.sum(x) / EV**0.5) for x in fields],
    )
