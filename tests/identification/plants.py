"""Simulated plants that give the identification tests their data."""

import numpy as np
from scipy.integrate import odeint

POLYMER_STEP = 0.03  # h
POLYMER_BOUNDS = {"FI": (0.003, 0.06)}


def polymer_reactor(initiator_flow):
    """NAMW of the methyl methacrylate benchmark reactor, from its nominal steady state."""
    ktc, ktd, kp, kfm, ki = 1.3281e10, 1.0930e11, 2.4952e6, 2.4522e3, 0.10225

    def rates(state, _, flow):
        cm, ci, d0, d1 = state
        p0 = np.sqrt(2 * 0.58 * ki * ci / (ktd + ktc))
        return [
            -(kp + kfm) * cm * p0 + 10 * (6 - cm),
            -ki * ci + 10 * (8 * flow - ci),
            (0.5 * ktc + ktd) * p0**2 + kfm * cm * p0 - 10 * d0,
            100.12 * (kp + kfm) * cm * p0 - 10 * d1,
        ]

    state, weights = [5.506774, 0.132906, 0.0019752, 49.38182], []
    for flow in initiator_flow:
        weights.append(state[3] / state[2])
        state = odeint(rates, state, [0, POLYMER_STEP], args=(flow,), rtol=1e-8, atol=1e-12)[-1]
    return np.array(weights)


def valve_and_pipe(opening, delay):
    """An equal-percentage valve, `delay` samples of dead time and a first-order lag."""
    flow = 30.0 ** (np.asarray(opening) - 1)
    level = np.full(len(flow), flow[0])
    for k in range(1, len(flow)):
        level[k] = 0.85 * level[k - 1] + 0.15 * flow[max(k - delay, 0)]
    return level


def rmse(predicted, measured):
    return float(np.sqrt(np.mean((predicted - measured) ** 2)))
