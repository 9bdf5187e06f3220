"""The receiver as the navigation data that travels with the bins describes it."""

from collections.abc import Sequence

import numpy as np

from qdg.bins import KeptBins
from qdg.errors import InputError
from qdg.orbits.attitude import LoggedAttitude
from qdg.orbits.propagated import PropagatedOrbit, agreeing_fixes
from qdg.receiver import Orbit, Receiver


def receiver_from_bins(acquisitions: Sequence[KeptBins], orbit: Orbit | None = None) -> Receiver:
    """A given orbit replaces the logged one. The logged attitude serves either way."""
    if orbit is None:
        fixes = [bins.navigation for bins in acquisitions if bins.navigation]
        if not fixes:
            raise InputError(
                "no navigation data came with the acquisitions, so the satellite's orbit is "
                "unknown: add `orbit` FILE, naming a TLE, an ephemeris or a navigation log"
            )
        orbit = PropagatedOrbit(agreeing_fixes(fixes))
    turned = [bins for bins in acquisitions if bins.baseline_ecef is not None]
    if not turned:
        return Receiver(orbit)
    times_s = np.array([bins.grid.start_s for bins in turned])
    baselines = np.array([bins.baseline_ecef for bins in turned], dtype=np.float64)
    return Receiver(orbit, LoggedAttitude(orbit, times_s, baselines))
