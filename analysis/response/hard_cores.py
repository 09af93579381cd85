"""What remains of the fluctuation formulas when the virial is an average of impulses."""

import numpy as np

from .state import State


def without_fluctuations(state: State, athermal: bool) -> State:
    """Drop the volume derivatives. Where U = 0 throughout, P is proportional to T, so gamma = PV / (T C_V)."""
    undefined = np.full_like(state.kt, np.nan)
    gruneisen = state.pv * state.inverse_capacity / state.kt if athermal else undefined
    return state._replace(gruneisen=gruneisen, stiffness=undefined)
