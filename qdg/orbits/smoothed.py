"""One arc through a pass's navigation fixes, for ranges that must hold to a metre or two."""

import numpy as np

from qdg.orbits.dynamics import UNMODELLED_M_S2, propagate
from qdg.orbits.propagated import PropagatedOrbit, states_of
from qdg.orbits.time_scales import elapsed_s
from qdg.receiver import NavigationFix, Orbit, OrbitSigma

# A navigation solution's error lasts as long as the satellites in view and the ionosphere do, which
# in low orbit is minutes. So a whole pass tells its position only as well as two or three fixes.
_ERROR_TIME_S = 100.0
_MARGIN_S = 30.0
_STEPS = np.array([1.0, 1, 1, 0.01, 0.01, 0.01])
_WORST_SIGMAS = 5.0


def smoothed(orbit: Orbit, first_s: float, last_s: float) -> Orbit:
    """The orbit through this span, if it is made of fixes that lie on one arc. Otherwise as it is.

    From fix to fix a position's error wanders by metres, which a pair's delays would take for
    hundreds of metres on the ground. The velocities and gravity give the arc's shape far better.
    """
    if not isinstance(orbit, PropagatedOrbit):
        return orbit
    fixes = [f for f in orbit.fixes if first_s - _MARGIN_S < f.time_us / 1e6 < last_s + _MARGIN_S]
    if len(fixes) < 2:
        return orbit
    times_s = np.array([fix.time_us / 1e6 for fix in fixes])
    logged = states_of(fixes)
    middle = len(fixes) // 2
    spans_s = elapsed_s(np.full(len(fixes), times_s[middle]), times_s)
    starts = logged[middle] + np.vstack([np.zeros(6), np.diag(_STEPS)])
    flown = propagate(starts.repeat(len(fixes), axis=0), np.tile(spans_s, 7)).reshape(7, -1, 6)
    pushed = np.kron(np.column_stack([spans_s**2 / 2, spans_s]), np.eye(3)[:, None])
    slopes = np.concatenate([flown[1:] - flown[0], UNMODELLED_M_S2 * pushed]).reshape(9, -1).T

    sigma_m = max(max(fix.sigma_m for fix in fixes), 0.1)
    sigmas = np.repeat([sigma_m, OrbitSigma.isotropic(sigma_m).velocity_m_s], 3)
    independent = min(len(fixes), 1 + float(np.ptp(times_s)) / (2 * _ERROR_TIME_S))
    alike = len(fixes) / independent
    weight = np.tile(np.repeat([alike**-0.5, 1], 3) / sigmas, len(fixes))
    rows = np.vstack([slopes * weight[:, None], np.eye(9)[6:]])
    misses = np.append((logged - flown[0]).ravel() * weight, np.zeros(3))
    arc = flown[0] + (slopes @ np.linalg.lstsq(rows, misses)[0]).reshape(-1, 6)
    # A manoeuvre, or fixes that are worse than they say.
    if np.abs((logged - arc) / sigmas).max() > _WORST_SIGMAS:
        return orbit
    return PropagatedOrbit(
        [
            NavigationFix(
                fix.time_us, (x, y, z), (vx, vy, vz), sigma_m / independent**0.5, fix.along_sigma_m
            )
            for fix, (x, y, z, vx, vy, vz) in zip(fixes, arc.tolist(), strict=True)
        ]
    )
