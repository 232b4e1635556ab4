"""Cases, and logs of them that are simulated without motune."""

import numpy as np
from scipy.integrate import odeint


def case_of(parameters, states, step=1.0, inputs=None, **tables):
    first = next(iter(states))
    return {
        "parameters": parameters,
        "states": states,
        "inputs": inputs or {"u": {"initial": 0, "min": -5, "max": 5}},
        "setpoints": {first: 1},
        "horizon": {"step": step, "intervals": 10},
        "objectives": {"error": {"track": first}, "moves": {"moves": next(iter(inputs or "u"))}},
        **tables,
    }


def levels(random, rows, hold, low=-1.0, high=1.0):
    return np.repeat(random.uniform(low, high, rows // hold + 1), hold)[:rows]


def simulated(rates, start, time, u):
    """With each input held until the next row."""
    states = [np.array(start, dtype=float)]
    for k in range(len(time) - 1):
        states.append(
            odeint(
                lambda x, t, k=k: rates(x, u[k], t), states[-1], time[k : k + 2], rtol=1e-10, atol=1e-12, mxstep=9999
            )[1]
        )
    return np.array(states)


def lagged(time, u, gain, lag, dead=0.0):
    """A first-order lag with dead time, from rest, as a sum of step responses."""
    moves = np.diff(u, prepend=0)
    since = np.maximum(time[:, None] - time[moves != 0] - dead, 0)
    return gain * -np.expm1(-since / lag) @ moves[moves != 0]


def lag_case(K=1.0, tau=2.0, theta=None, **tables):
    drive, more = ("u", {}) if theta is None else ("delay(u, theta)", {"theta": theta})
    return case_of({"K": K, "tau": tau, **more}, {"y": 0.0}, derivatives={"y": f"(K * {drive} - y) / tau"}, **tables)


def lag_log(seed=0, rows=200, noise=0.03, dead=0.0):
    """Of K = 2 and tau = 5."""
    random = np.random.default_rng(seed)
    time, u = np.arange(float(rows)), levels(random, rows, 12)
    return {"time": time, "u": u, "y": lagged(time, u, 2, 5, dead) + noise * random.standard_normal(rows)}


def written(path, columns):
    rows = (
        ",".join("" if np.isnan(each) else f"{each:.10g}" for each in row)
        for row in zip(*columns.values(), strict=True)
    )
    path.write_text("\n".join([",".join(columns), *rows, ""]), encoding="utf-8")
    return path
