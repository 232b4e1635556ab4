"""What the misses' own pattern says about the errors of a fit.

Least squares with slopes J has the covariance (JᵀJ)⁻¹·JᵀΣJ·(JᵀJ)⁻¹, where Σ is that of the misses. Misses that drift
are taken as white noise plus a process with the correlation exp(−|Δt|/τ), whose inverse is tridiagonal at any times.
Its share and τ are averaged over their restricted likelihood (Harville, 1974), which allows for the drift that the
fit itself has absorbed.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, orth, solve_banded

from motune.identification.physical.misfit import Misfit, Trial

_LAGS = 10
_SHARES = 1 / (1 + np.exp(-np.arange(-4.5, 9.1, 1.125)))  # of the variance that drifts
_WINDOW = 31  # readings over which the size of white misses is taken as constant


def autocorrelated(misfit: Misfit, trial: Trial) -> dict[int, float]:
    """The signals whose misses follow each other beyond chance, with the correlation of neighbours."""
    misses, found = misfit.misses(trial), {}
    for j in np.flatnonzero(misfit.counts > 5):
        own = misses[misfit.signal == j]
        lags = np.array([own[k:] @ own[:-k] for k in range(1, min(_LAGS, len(own) // 3) + 1)]) / (own @ own)
        if not max(lags[0] / 2.5, lags.sum() / 3 / np.sqrt(len(lags))) * np.sqrt(len(own)) < 1 and own.any():
            found[int(j)] = float(lags[0])
    return found


def is_white(misfit: Misfit, trial: Trial) -> bool:
    return not autocorrelated(misfit, trial)


def scattered(misfit: Misfit, trial: Trial, slopes: np.ndarray, misses: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """JᵀΣJ, from the weighted slopes and misses. Signals that miss together in a row count as correlated."""
    drifting, (rows, signals) = autocorrelated(misfit, trial), misfit.seen.shape
    row = np.nonzero(misfit.seen)[0]
    # Logs lie so far apart that nothing carries over.
    span = max(np.ptp(log.time) for log in misfit.logs)
    time = np.concatenate([log.time - log.time[0] + 100 * span * i for i, log in enumerate(misfit.logs)])
    times = np.geomspace(min(log.interval for log in misfit.logs) / 2, span, 14)
    variances, local = np.zeros((signals, 1 + len(times))), np.ones(len(misses))
    for j in np.flatnonzero(misfit.counts):
        own = misfit.signal == j
        if j in drifting:
            variances[j] = _components(time[row[own]], times, slopes[own], misses[own])
            continue
        variances[j, 0] = misses[own] @ misses[own] / max(own.sum() - leverage[own].sum(), 0.5)
        if misfit.counts[j] < 10:  # too few to show their own size, for which the weights stand in
            variances[j, 0] = max(variances[j, 0], 1.0)
        local[own] = _local_sizes(misses[own])
    table = np.zeros((rows, signals))
    table[misfit.seen] = misses / local
    products = table.T @ table + 1e-300 * np.eye(signals)
    together = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    trust = rows / (rows + 5 * signals)  # few rows show correlations that are not there
    together = trust * together + (1 - trust) * np.eye(signals)
    total = np.zeros((slopes.shape[1],) * 2)
    for k in np.flatnonzero(variances.any(axis=0)):
        parts = np.zeros((signals, rows, slopes.shape[1]))
        for j in np.flatnonzero(variances[:, k]):
            own = misfit.signal == j
            if k:
                diagonal, below = _innovations(time[row[own]], times[k - 1])
                part = solve_banded((0, 1), np.array([np.r_[0, below], diagonal]), slopes[own])
            parts[j, row[own]] = np.sqrt(variances[j, k]) * (part if k else local[own, None] * slopes[own])
        total += np.tensordot(parts, np.tensordot(together, parts, 1), ([0, 1], [0, 1]))
    return total


def _local_sizes(misses: np.ndarray) -> np.ndarray:
    """How the noise's size varies along a log, as when it is a share of the reading. Their mean square is 1."""
    if len(misses) < 3 * _WINDOW or not misses.any():
        return np.ones(len(misses))
    sums, counts = (np.convolve(each, np.ones(_WINDOW), "same") for each in (misses**2, np.ones(len(misses))))
    return np.sqrt(sums / counts / np.mean(sums / counts)) + 1e-9


def _innovations(time: np.ndarray, memory: float) -> tuple[np.ndarray, np.ndarray]:
    """The two diagonals of the matrix L that makes the drift white."""
    kept = np.exp(-np.diff(time) / memory)
    diagonal = np.r_[1, 1 / np.sqrt(np.maximum(1 - kept**2, 1e-12))]
    return diagonal, -kept * diagonal[1:]


def _components(time: np.ndarray, memories: np.ndarray, slopes: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """The expected variances of the white noise, and of the drift with each of these correlation times."""
    lengths = np.linalg.norm(slopes, axis=0)
    basis = (
        orth(slopes[:, lengths > 0] / lengths[lengths > 0], 1e-6)[:, : len(misses) // 2]
        if lengths.any()
        else slopes[:, :0]
    )
    columns = np.column_stack([basis, misses])
    found = np.array([list(_likelihoods(time, each, columns)) for each in memories])
    weights = np.exp(found[..., 0] - found[..., 0].max())
    weighted = weights / weights.sum() * found[..., 1]
    return np.r_[np.sum(weighted @ (1 - _SHARES)), weighted @ _SHARES]


def _likelihoods(time: np.ndarray, memory: float, columns: np.ndarray) -> Iterator[tuple[float, float]]:
    """For each share, the logarithm of the restricted likelihood and the variance at which it is greatest.

    With the drift's share b, the covariance (1 − b)·I + b·(LᵀL)⁻¹ becomes (1 − b)·LLᵀ + b·I for the columns times L.
    """
    diagonal, below = _innovations(time, memory)
    white = diagonal[:, None] * columns
    white[1:] += below[:, None] * columns[:-1]
    band = np.array([diagonal**2 + np.r_[0, below**2], np.r_[below * diagonal[:-1], 0]])
    freedom = len(columns) - columns.shape[1] + 1
    for share in _SHARES:
        factor = cholesky_banded((1 - share) * band + [[share], [0]], lower=True, check_finite=False)
        gram = white.T @ cho_solve_banded((factor, True), white, check_finite=False)
        fitted, whole = np.linalg.slogdet(gram[:-1, :-1])[1], np.linalg.slogdet(gram)[1]
        spread = 2 * np.log(factor[0] / diagonal).sum()
        yield -(spread + fitted + freedom * (whole - fitted)) / 2, np.exp(whole - fitted) / freedom
