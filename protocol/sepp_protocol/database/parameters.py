"""The on-board parameters of service 20. New ones go at the end: the position is the id."""

from qdg.kept.snippet import MAX_SNIPPET_S
from qdg.problem import MAX_ATTITUDE_SIGMA_DEG, MAX_EMITTER_SPEED_M_S, OscillatorClass
from sepp_protocol.fields import Field, Type, choice

# fmt: off
RADIO_PARAMETERS = (
    Field("center_frequency", Type.F64, "The radio's tuning.", "Hz", 1e6, 1e11),
    Field("sample_rate", Type.F64, "Complex samples a second on each antenna.", "Hz", 1e3, 1e9),
    Field("bandwidth", Type.F64, "Width of the radio's analogue filter.", "Hz", 1e3, 1e9),
    Field("gain", Type.F64, "The radio's receive gain.", "dB", -10, 100),
)
"""The I/Q source gives their first values. After a SET they hold what it reads back."""

SEARCH_PARAMETERS = (
    *(choice(f"{whose}_oscillator", f"A bound on the slow drift of the {whose}'s oscillator.",
             " ".join(OscillatorClass), "unknown") for whose in ("emitter", "receiver")),
    Field("emitter_speed", Type.F64, "The highest speed that an emitter may have.",
          "m/s", 0, MAX_EMITTER_SPEED_M_S, 0.0),
    Field("attitude_sigma", Type.F64, "The error of the array's direction.",
          "deg", 0, MAX_ATTITUDE_SIGMA_DEG, 1.0),
)
"""What GEOLOCATE assumes. A script's `locate` takes the same names."""

PARAMETERS = (
    *RADIO_PARAMETERS,
    choice("kind", "What a kept bin holds: the antennas' product, both antennas, or the first.",
           "cross pair single", "cross"),
    Field("false_alarm_rate", Type.F64, "Sets the threshold that a bin must pass to be kept.",
          "", 1e-30, 1, 0.001),
    Field("fft_size", Type.U32, "A power of two, or 0 for the one nearest 10 Hz a bin.",
          "samples", 0, 2**22, 0),
    choice("bit_depth", "Re-quantise the samples to this many bits first.", "full 2 4 8", "full"),
    Field("max_bins", Type.U32, "The most bins that one acquisition keeps.",
          "bins", 1, 1_000_000, 100_000),
    choice("noise_method", "How the noise floor is estimated.", "quantile histogram", "quantile"),
    Field("processor_rating", Type.F64, "Turns operation counts into estimated processing time.",
          "Mop/s", 1, 1e6, 1000.0),
    Field("downlink_budget", Type.U32, "The most bytes of packets for one product. 0 is no limit.",
          "B", 0, 1e9, 760_000),
    Field("contact_budget", Type.U32, "The most bytes of science in one contact. 0 is no limit.",
          "B", 0, 1e9, 0),
    Field("link_rate", Type.U64, "The downlink's rate. The scenario gives its first value.",
          "bit/s", 100, 1e10),
    Field("storage_limit", Type.U64, "Room for stored bins, raw I/Q and excerpts.",
          "B", 1000, 1e12, 4_000_000_000),
    choice("storage_policy",
           "When storage is full: fail, or delete the oldest products that were sent, or any.",
           "refuse delete_sent delete_oldest", "refuse"),
    *SEARCH_PARAMETERS,
    Field("snippet", Type.F64,
          "Coarse I/Q to keep from the start of each acquisition, for several satellites.",
          "s", 0, MAX_SNIPPET_S, 0.0),
)
# fmt: on
