"""Every telemetry packet. Services from 128 up are our own design."""

from sepp_protocol.database.parameters import PARAMETERS
from sepp_protocol.fields import Field, Type, choice, constant
from sepp_protocol.layout import Layout
from sepp_protocol.product.envelope import SCIENCE_SERVICE, SCIENCE_SUBTYPE
from sepp_protocol.pus import CUC_P_FIELD, TIME_REPORT

EVENT_SERVICE = 5
INFO, LOW, MEDIUM, HIGH = 1, 2, 3, 4
"""An event's severity is its subtype."""

ONE_ENTRY = constant("entry_count", Type.U8, 1)
_NO_ENTRY = constant("entry_count", Type.U8, 0)
TIME_PERIODS = " ".join(f"{2**exponent}s" for exponent in range(9))
"""Their positions are PUS's rate exponent."""
_PRODUCT = Field("product", Type.U16, "The product's number.")
_ACQUISITION = Field("acquisition", Type.U16, "Position in the command's series, from 0.")
_REASON = Field("reason", Type.TEXT, "The cause, in words.")
_MODE = choice("mode", "The payload's mode.", "booting standby acquiring processing safe")
_REQUEST = Field("request_id", Type.U32, "The first four bytes of the telecommand.")
_CODE = choice(
    "code",
    "The kind of failure.",
    "bad_packet bad_checksum unknown_command bad_argument wrong_mode not_found queue_full "
    "storage_full radio_failure no_orbit aborted late software_error",
)
_ACQUISITIONS = Field("acquisitions", Type.U16, "How many acquisitions the product holds.")
_BYTES = Field("bytes", Type.U32, "Size of those packets, headers included.", "B")
_PACKETS = (_PRODUCT, Field("packets", Type.U32, "How many packets."), _BYTES)


def _event(number: int, severity: int, name: str, help: str, *fields: Field) -> Layout:
    return Layout(
        name, EVENT_SERVICE, severity, help, (constant("event_id", Type.U16, number), *fields)
    )


def _f64(name: str, help: str, unit: str = "") -> Field:
    return Field(name, Type.F64, help, unit)


# fmt: off
VERIFICATION = (
    Layout("ACCEPTED", 1, 1, "The command is valid, and the payload can run it.", (_REQUEST,)),
    Layout("REJECTED", 1, 2, "The command was refused, and changed nothing.",
           (_REQUEST, _CODE, _REASON)),
    Layout("STARTED", 1, 3, "The command began.", (_REQUEST,)),
    Layout("PROGRESS", 1, 5, "One more acquisition of the command is done.", (
        _REQUEST,
        Field("step", Type.U16, "How many are done."),
        Field("steps", Type.U16, "How many there are."),
    )),
    Layout("COMPLETED", 1, 7, "The command succeeded. Its replies came first.", (_REQUEST,)),
    Layout("FAILED", 1, 8, "The command began, but did not finish.", (_REQUEST, _CODE, _REASON)),
)

EVENTS = (
    _event(1, INFO, "BOOTED", "The payload is up.",
           choice("cause", "Why it started.", "power_on command fault"),
           Field("boot_count", Type.U32, "Starts on this storage, this one included.")),
    _event(2, INFO, "MODE_CHANGED", "The payload entered another mode.", _MODE),
    _event(3, INFO, "CONTACT_STARTED", "A ground station is in view.",
           Field("end", Type.TIME, "When the contact ends.")),
    _event(4, INFO, "CONTACT_ENDED", "No ground station is in view."),
    _event(5, INFO, "ACQUIRED", "One acquisition is compressed and stored.", _PRODUCT, _ACQUISITION,
           Field("bins", Type.U32, "How many bins it kept."),
           _f64("processing_time", "Estimated from a count of operations.", "s")),
    _event(6, INFO, "PRODUCT_STORED", "A product is closed, whole or cut short.",
           _PRODUCT, _ACQUISITIONS),
    _event(7, INFO, "PRODUCT_QUEUED", "A product waits for downlink.", *_PACKETS,
           Field("budget", Type.U32, "What it was fitted to, or 0 for no limit.", "B")),
    _event(8, INFO, "PRODUCT_SENT", "The last packet of a product has left.", *_PACKETS),
    _event(9, INFO, "PACKETS_RESENT", "The last packet of a RESEND has left.", *_PACKETS),
    _event(10, INFO, "GEOLOCATED", "An on-board search is over. Its fixes came first.", _PRODUCT,
           Field("emitters", Type.U8, "How many emitters it found."),
           _f64("processing_time", "Estimated from a count of operations.", "s")),
    _event(11, LOW, "DOWNLINK_PAUSED", "The rest of a product waits for the next contact.",
           _PRODUCT, choice("cause", "What ran out.", "contact contact_budget"),
           Field("packets", Type.U32, "How many packets are left.")),
    _event(12, LOW, "PRODUCT_DROPPED", "The storage policy deleted a product.", _PRODUCT),
    _event(13, LOW, "CLIPPING", "Samples reached the converter's limits: lower the gain.",
           _ACQUISITION, _f64("fraction", "Share of the values at the limits.")),
    _event(14, LOW, "NAVIGATION_LOST", "An acquisition has no navigation fix.", _ACQUISITION),
    _event(15, LOW, "WARNING", "Processing went on, but its result may be wrong.", _REASON),
    _event(16, MEDIUM, "OVERRUN", "An acquisition was skipped: the last was still being processed.",
           _ACQUISITION, _f64("late_by", "How long after its start the processor came free.", "s")),
    _event(17, MEDIUM, "STORAGE_FULL", "Data could not be stored.", _REASON),
    _event(18, MEDIUM, "RADIO_FAILURE", "The radio could not tune or capture.", _REASON),
    _event(19, HIGH, "SOFTWARE_ERROR", "A software error put the payload in safe mode.", _REASON),
)

REPORTS = (
    Layout("HOUSEKEEPING", 3, 25, "The payload's state.", (
        constant("structure_id", Type.U8, 1),
        _MODE,
        choice("in_contact", "Whether a station is in view.", "no yes"),
        Field("uptime", Type.U32, "Since the last boot.", "s"),
        Field("boot_count", Type.U32, "Starts on this storage."),
        Field("commands_accepted", Type.U32, "Since the last boot."),
        Field("commands_failed", Type.U32, "Rejected or failed since the last boot."),
        Field("commands_scheduled", Type.U16, "Waiting in the schedule."),
        Field("products", Type.U16, "In storage."),
        Field("storage_used", Type.U64, "Counted against `storage_limit`.", "B"),
        Field("packets_queued", Type.U32, "Science packets that wait for downlink."),
        Field("packets_dropped", Type.U32, "Reports lost because a queue was full."),
        Field("overruns", Type.U32, "Acquisitions skipped since the last boot."),
    )),
    Layout("TIME_REPORT", *TIME_REPORT, "The payload's time, under APID 0 with no PUS header.", (
        choice("period", "Time between reports.", TIME_PERIODS),
        constant("p_field", Type.U8, CUC_P_FIELD),
        Field("time", Type.TIME, "When this packet's first bit left."),
    )),
    Layout("SCHEDULE_DETAIL_EMPTY", 11, 10, "No command is scheduled.", (_NO_ENTRY,)),
    Layout("SCHEDULE_SUMMARY_EMPTY", 11, 13, "No command is scheduled.", (_NO_ENTRY,)),
    Layout("SCHEDULE_DETAIL", 11, 10, "One scheduled command, whole.", (
        ONE_ENTRY,
        Field("time", Type.TIME, "When it is due."),
        Field("command", Type.BYTES, "Its packet."),
    )),
    Layout("SCHEDULE_SUMMARY", 11, 13, "One scheduled command.", (
        ONE_ENTRY,
        Field("time", Type.TIME, "When it is due."),
        Field("source_id", Type.U16, "From its header."),
        Field("apid", Type.U16, "From its header."),
        Field("sequence_count", Type.U16, "From its header."),
    )),
    Layout("LOG_SUMMARY", 15, 13, "What the packet store holds.", (
        ONE_ENTRY,
        constant("store_id", Type.U8, 1),
        Field("oldest", Type.TIME, "The first packet's time, or 1970 if there is none."),
        Field("newest", Type.TIME, "The last packet's time."),
        Field("packets", Type.U32, "How many packets."),
    )),
    Layout("PONG", 17, 2, "The answer to PING."),
    Layout("PARAMETER", 20, 2, "One parameter's value.", PARAMETERS, keyed=True),
    Layout("CATALOGUE_ENTRY", 129, 10, "One stored product.", (
        _PRODUCT,
        choice("content", "What it holds.", "bins excerpt"),
        Field("start", Type.TIME, "The start of its first acquisition."),
        _ACQUISITIONS,
        Field("size", Type.U64, "In storage, raw I/Q included.", "B"),
        choice("has_raw", "Whether its I/Q is kept.", "no yes"),
        choice("state", "How far its downlink has come.", "stored queued sent"),
    )),
    Layout("SCIENCE", SCIENCE_SERVICE, SCIENCE_SUBTYPE, "A part of a product, which decodes alone.",
           (Field("data", Type.BYTES, "Bins, in the science product's format."),)),
    Layout("IQ", 130, 11, "A part of an excerpt, which decodes alone.", (
        _PRODUCT,
        Field("number", Type.U32, "This packet's number, from 0."),
        Field("packets", Type.U32, "How many packets the excerpt has."),
        Field("start_us", Type.U64, "The acquisition's first sample, since 1970.", "us"),
        Field("first_sample", Type.U32, "Index of this packet's first sample in the acquisition."),
        _f64("sample_rate", "Samples a second on each antenna.", "Hz"),
        _f64("center_frequency", "The radio's tuning.", "Hz"),
        Field("channels", Type.U8, "How many antennas.", "", 1, 2),
        choice("sample_type", "The type of I and Q, which are big-endian.", "int16 float32"),
        Field("data", Type.BYTES, "I0 Q0 I1 Q1 for each instant."),
    )),
    Layout("FIX", 131, 10, "One emitter, as located on board. Its keys are those of `--json`.", (
        _PRODUCT,
        Field("emitter", Type.U8, "Rank by strength, from 0."),
        _f64("lat_deg", "Latitude.", "deg"),
        _f64("lon_deg", "Longitude.", "deg"),
        _f64("height_m", "Height above the ellipsoid.", "m"),
        _f64("carrier_hz", "The carrier, as measured against the receiver's oscillator.", "Hz"),
        _f64("snr_db", "SNR in one bin of the strongest look.", "dB"),
        _f64("semi_major_m", "Semi-major axis of the 95% ellipse.", "m"),
        _f64("semi_minor_m", "Semi-minor axis of the 95% ellipse.", "m"),
        _f64("azimuth_deg", "Direction of the major axis, clockwise from north.", "deg"),
        _f64("mirror_probability", "The chance that the mirror is the true place, or 0."),
        _f64("mirror_lat_deg", "The mirror's latitude.", "deg"),
        _f64("mirror_lon_deg", "The mirror's longitude.", "deg"),
        _f64("bandwidth_hz", "The signal's bandwidth.", "Hz"),
        choice("waveform", "The kind of signal.", "cw chirp drifting_chirp hopping noise"),
        choice("method", "The measurement that placed it.", "doppler phase"),
    )),
    Layout("QUICK_LOOK", 131, 11, "A coarse map of SNR around the strongest emitter.", (
        _PRODUCT,
        _f64("lat_deg", "Latitude of the centre.", "deg"),
        _f64("lon_deg", "Longitude of the centre.", "deg"),
        _f64("cell_m", "Side of a cell.", "m"),
        Field("side", Type.U8, "Cells along each edge."),
        _f64("peak_db", "The best cell's SNR.", "dB"),
        Field("cells", Type.BYTES,
              "Quarter decibels below the peak, in rows from the south-west. 255 is off the map."),
    )),
    Layout("FIX_DETAIL", 131, 12, "More about the emitter of the FIX before it.", (
        _PRODUCT,
        Field("emitter", Type.U8, "Rank by strength, from 0."),
        _f64("steady_semi_major_m", "The 95% semi-major axis if both oscillators are steady.", "m"),
        _f64("steady_semi_minor_m", "Semi-minor axis of that ellipse.", "m"),
        _f64("steady_azimuth_deg", "Direction of its major axis, clockwise from north.", "deg"),
        _f64("drift_hz_s", "The carrier's drift in Hz/s, or 0 if none was detected."),
        Field("first_heard", Type.TIME, "The first look that heard it."),
        Field("last_heard", Type.TIME, "The last one."),
        choice("waveform", "The kind of signal. FIX gives the nearest of the first five.",
               "cw chirp drifting_chirp hopping noise bpsk qpsk sweep dme"),
    )),
    Layout("UNPLACED", 131, 13, "A signal that was heard on board, and not placed.", (
        _PRODUCT,
        _f64("low_hz", "The lower edge of its band.", "Hz"),
        _f64("high_hz", "The upper edge.", "Hz"),
        Field("first_heard", Type.TIME, "The first look that heard it."),
        Field("last_heard", Type.TIME, "The last one."),
        _f64("snr_db", "SNR in one bin, at its strongest.", "dB"),
        _REASON,
    )),
)
# fmt: on
