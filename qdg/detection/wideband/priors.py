"""What the fit of the cross-spectrum believes beforehand. A figure with no source is our choice."""

import numpy as np

from qdg.compression.sub_bands import MOST_EARTH
from qdg.estimation.priors import PHASE_FLOORS_RAD

EARTH_SIGMA = MOST_EARTH / 2**0.5
EARTH_CHANGE = 0.03
"""The share by which the Earth's coherence, and the noise's power, change along a pass."""
MOST_EARTH_SHAPE = 0.3
"""Toward the edges of a passband the converter's own noise takes over, and the coherence falls."""

PATTERN_POWER, PATTERN_POWER_SIGMA = 2.5, 1.5
"""n of the gain cosⁿ about the nadir. A patch antenna's beam of 60° to 120° gives 5 to 1."""
SWELL = 0.23
"""An emitter's own pattern changes its power by about 1 dB through a pass."""
COHERENCE_LOSS = 0.02
"""Antennas whose gains differ by 2 dB lose this much of a faint signal's coherence."""
DOPPLER_RATIO = 1.5e-5
"""The rms Doppler shift through a pass, over the carrier."""

RIPPLE_RAD = np.radians(2.0)
CABLE_DELAY_S = 5e-9
"""The two receivers' phases differ across the band, by their filters and by a metre of cable."""
IMAGE_RATIO = 10 ** (-25 / 10)

# The sizes of these are learnt from the pass, starting here.
FIRST_LEVEL_SIGMA, LEAST_LEVEL_SIGMA, MOST_LEVEL_SIGMA = 0.2, 0.01, 30.0
FIRST_SLACK, LEAST_SLACK, MOST_SLACK = 0.1, 0.01, 3.0
FIRST_SCATTER_RAD, LEAST_SCATTER_RAD = np.radians(2.0), float(PHASE_FLOORS_RAD[0])

# So wide that they only keep a blind direction finite.
PLACE_SIGMA_M = 1500e3
ANY_FLOOR = 10.0
ANY_OFFSET_RAD = 30.0
