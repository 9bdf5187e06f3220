"""Integrates the first unknowns out of many quadratic forms at once."""

import numpy as np

from qdg.arrays import Floats
from qdg.jit import kernel
from qdg.lanes import LANES, filled, get, put

# Rounding must not make a form indefinite.
_PADDING = 1e-13


def eliminated(forms: Floats, count: int, shared: Floats | None = None) -> tuple[Floats, Floats]:
    """Of each form plus the shared one: what is left, and the −2 ln of the integral's factor."""
    size, total = forms.shape[1], -(-len(forms) // LANES) * LANES
    shared = np.zeros((size, size)) if shared is None else shared
    rest, pivots = np.empty((total, size - count, size - count)), np.empty((count, total))
    _eliminate(np.ascontiguousarray(forms), shared, np.empty((size, size, LANES)), rest, pivots)
    if not pivots.min(initial=1) > 0:
        raise np.linalg.LinAlgError("a form is not positive definite")
    return rest[: len(forms)], np.log(pivots[:, : len(forms)]).sum(axis=0)


@kernel
def _eliminate(forms: Floats, shared: Floats, work: Floats, rest: Floats, pivots: Floats) -> None:
    """On the lower triangle, with a form in each lane. Lanes to spare repeat the last form."""
    size, count = len(shared), len(pivots)
    for first in range(0, len(forms), LANES):
        for lane in range(LANES):
            own = min(first + lane, len(forms) - 1)
            for a in range(size):
                for b in range(a + 1):
                    work[a, b, lane] = forms[own, a, b] + shared[a, b]
                work[a, a, lane] *= 1 + _PADDING
        for k in range(count):
            weight = filled(1.0) / get(work, k, k)
            for a in range(k + 1, size):
                share = get(work, a, k) * weight
                for b in range(k + 1, a + 1):
                    put(work, a, b, get(work, a, b) - share * get(work, b, k))
        for lane in range(LANES):
            own = first + lane
            for k in range(count):
                pivots[k, own] = work[k, k, lane]
            for a in range(size - count):
                for b in range(a + 1):
                    rest[own, a, b] = rest[own, b, a] = work[count + a, count + b, lane]
