"""Every telecommand. Services from 128 up are our own design."""

from dataclasses import replace

from sepp_protocol.database.parameters import PARAMETERS
from sepp_protocol.database.telemetry import EVENTS, ONE_ENTRY, TIME_PERIODS
from sepp_protocol.fields import Field, Type, choice, constant
from sepp_protocol.layout import ENTRY_COUNT, Layout
from sepp_protocol.pus import APID, MAX_TIME_US

LATEST = 0
"""As a product number: the newest one that suits the command."""
TERRAIN_HEIGHT_M = -1000.0
"""As an emitter's height: take it from the terrain model."""

_STRUCTURE = (ONE_ENTRY, constant("structure_id", Type.U8, 1))
_STORE = (ONE_ENTRY, constant("store_id", Type.U8, 1))
_PRODUCT = Field("product", Type.U16, "The product's number, or 0 for the latest.", default=LATEST)
_BUDGET = Field("budget", Type.U32, "Replaces `downlink_budget`, unless it is 0.", "B", 0, 1e9, 0)
_OFFSET = Field("offset", Type.I32, "The shift in time. Positive is later.", "s")
_REQUEST_IDS = (
    ENTRY_COUNT,
    Field("source_id", Type.U16, "The source id in its header.", default=0, repeated=True),
    constant("apid", Type.U16, APID),
    Field("sequence_count", Type.U16, "As SCHEDULE_LIST shows it.", "", 0, 16_383, repeated=True),
)


def _ids(name: str, names: list[str], default: str | None = None) -> tuple[Field, ...]:
    """A list of two-byte ids, each given by its name. The id 0 means all."""
    one = choice(name, "Which one.", " ".join(["all", *names]), default)
    return ENTRY_COUNT, constant("id_high_byte", Type.U8, 0), replace(one, repeated=True)


def _by_time(name: str, subtype: int, help: str, *first: Field) -> Layout:
    """A command with service 11's time window. The window's type tells which ends it has."""
    start = Field("start", Type.TIME, "The earliest release time.", default=0)
    end = Field("end", Type.TIME, "The latest release time.", default=MAX_TIME_US)
    no_filter = constant("sub_schedule_count", Type.U8, 0)
    every, between, since, until = (
        (*first, constant("window_type", Type.U8, kind), *ends, no_filter)
        for kind, ends in enumerate([(), (start, end), (start,), (end,)])
    )
    return Layout(name, 11, subtype, help, between, shorter_forms=(every, since, until))


_EVENT_IDS = _ids("event", [event.name for event in EVENTS])

# fmt: off
COMMANDS = (
    Layout("HOUSEKEEPING_ENABLE", 3, 5, "Report housekeeping periodically.", _STRUCTURE),
    Layout("HOUSEKEEPING_DISABLE", 3, 6, "Stop periodic housekeeping.", _STRUCTURE),
    Layout("HOUSEKEEPING_REPORT", 3, 27, "Report housekeeping once, now.", _STRUCTURE),
    Layout("HOUSEKEEPING_INTERVAL", 3, 31, "Set housekeeping's period. A boot makes it 60 s.", (
        *_STRUCTURE,
        Field("interval", Type.U32, "Time between reports.", "s", 1, 86_400),
    )),

    Layout("EVENT_ENABLE", 5, 5, "Report these events, as after a boot.", _EVENT_IDS),
    Layout("EVENT_DISABLE", 5, 6, "Neither report nor store these events.", _EVENT_IDS),

    Layout("TIME_REPORTING", 9, 1, "Send TIME_REPORT now and periodically. A boot turns it off.", (
        choice("period", "Time between reports.", f"{TIME_PERIODS} off"),
    )),

    Layout("SCHEDULE_ENABLE", 11, 1, "Release scheduled commands when due (the default)."),
    Layout("SCHEDULE_DISABLE", 11, 2, "Reject scheduled commands as they fall due."),
    Layout("SCHEDULE_RESET", 11, 3, "Delete every scheduled command."),
    Layout("SCHEDULE", 11, 4, "Check a command now, and release it at a later time.", (
        Field("sub_schedule", Type.U8, "Accepted, and not used.", default=0),
        ENTRY_COUNT,
        Field("time", Type.TIME, "When to release it.", repeated=True),
        Field("command", Type.BYTES, "The whole telecommand packet.", repeated=True),
    )),
    Layout("SCHEDULE_DELETE", 11, 5, "Delete scheduled commands.", _REQUEST_IDS),
    _by_time("SCHEDULE_DELETE_BY_TIME", 6, "Delete the commands that are due in a window."),
    Layout("SCHEDULE_SHIFT_BY_ID", 11, 7, "Move some scheduled commands in time.",
           (_OFFSET, *_REQUEST_IDS)),
    _by_time("SCHEDULE_SHIFT_BY_TIME", 8, "Move the commands that are due in a window.", _OFFSET),
    Layout("SCHEDULE_DUMP_BY_ID", 11, 9, "Report some scheduled commands, as SCHEDULE_DETAIL.",
           _REQUEST_IDS),
    Layout("SCHEDULE_LIST_BY_ID", 11, 12, "Report some scheduled commands, as SCHEDULE_SUMMARY.",
           _REQUEST_IDS),
    Layout("SCHEDULE_SHIFT", 11, 15, "Move every scheduled command in time.", (_OFFSET,)),
    Layout("SCHEDULE_DUMP", 11, 16, "Report each scheduled command whole, as SCHEDULE_DETAIL."),
    Layout("SCHEDULE_LIST", 11, 17, "Report each scheduled command, as SCHEDULE_SUMMARY."),

    Layout("LOG_RETRIEVE", 15, 9, "Send stored events, fixes and housekeeping again.", (
        *_STORE,
        Field("start", Type.TIME, "The earliest packet time.", default=0),
        Field("end", Type.TIME, "The latest packet time.", default=MAX_TIME_US),
    )),
    Layout("LOG_DELETE", 15, 11, "Delete the older packets of the packet store.", (
        Field("before", Type.TIME, "Delete packets made before this time."),
        *_STORE,
    )),
    Layout("LOG_REPORT", 15, 12, "Report what the packet store holds, as LOG_SUMMARY.", _STORE),
    Layout("LOG_ABORT", 15, 17, "Stop a retrieval.", _STORE),

    Layout("PING", 17, 1, "Ask for a PONG."),

    Layout("GET", 20, 1, "Report parameters, each in one PARAMETER packet.",
           _ids("name", [parameter.name for parameter in PARAMETERS], "all")),
    Layout("SET", 20, 3, "Set one or more parameters: all of them, or on failure none.",
           PARAMETERS, keyed=True),

    Layout("ABORT", 128, 1, "Stop acquiring or processing, and keep what is stored so far."),
    Layout("SAFE", 128, 2, "Abort, and enter safe mode, in which no science is made or sent."),
    Layout("STANDBY", 128, 3, "Leave safe mode."),
    Layout("REBOOT", 128, 4, "Abort, and start again from what storage holds.", lasting=True),

    Layout("ACQUIRE", 129, 1, "Capture and compress a series of acquisitions as a new product.", (
        Field("count", Type.U16, "How many acquisitions to make.", "", 1, 10_000, 1),
        Field("period", Type.F64, "Time from one start to the next.", "s", 0.001, 86_400, 9.0),
        Field("duration", Type.F64, "Length of each acquisition.", "s", 0.001, 60, 1.0),
        choice("keep_raw", "Store the I/Q too, for REPROCESS and EXCERPT.", "no yes", "no"),
    ), lasting=True),
    Layout("REPROCESS", 129, 2, "Compress kept I/Q with the present settings, as a new product.",
           (_PRODUCT,), lasting=True),
    Layout("CATALOGUE", 129, 3, "Report each stored product, as CATALOGUE_ENTRY."),
    Layout("DELETE", 129, 4, "Delete a product, or only its raw I/Q.", (
        Field("product", Type.U16, "The product's number.", "", 1),
        choice("part", "What to delete.", "all raw", "all"),
    )),

    Layout("DOWNLINK", 130, 1, "Fit a product to the budget, and queue it for the next contact.",
           (_PRODUCT, _BUDGET)),
    Layout("RESEND", 130, 2, "Queue packets of a product again, ahead of other science.", (
        _PRODUCT,
        Field("packets", Type.NUMBERS, "Their numbers within the product, from 0."),
    )),
    Layout("CANCEL_DOWNLINK", 130, 3, "Take a product off the downlink queue.", (_PRODUCT,)),
    Layout("EXCERPT", 130, 4, "Cut a stretch of kept I/Q as a new product, and queue it.", (
        _PRODUCT,
        Field("acquisition", Type.U16, "Which one of the product's, from 0.", default=0),
        Field("offset", Type.F64, "Time from the acquisition's start.", "s", 0, 60, 0.0),
        Field("duration", Type.F64, "Length of the excerpt.", "s", 1e-6, 60, 0.01),
    )),

    Layout("GEOLOCATE", 131, 1, "Search on board, in the bins that DOWNLINK would send.", (
        _PRODUCT,
        _BUDGET,
        choice("orbit", "The stored navigation fixes, or the TLE of LOAD_TLE.",
               "navigation tle", "navigation"),
        Field("orbit_sigma", Type.F64, "The orbit's position error, or 0 for its own estimate.",
              "m", 0, 1e6, 0.0),
        Field("height", Type.F64, "Emitter height above the ellipsoid, or -1 km for the terrain's.",
              "m", TERRAIN_HEIGHT_M, 100_000, TERRAIN_HEIGHT_M),
        Field("lat", Type.F64, "Latitude of the region's centre.", "deg", -90, 90, 0.0),
        Field("lon", Type.F64, "Longitude of the region's centre.", "deg", -180, 180, 0.0),
        Field("radius", Type.F64, "The region's radius, or 0 for the whole footprint.",
              "m", 0, 5e6, 0.0),
        Field("max_emitters", Type.U8, "The effort limit: stop after this many.", "", 1, 32, 32),
        choice("quick_look", "Send a coarse map of the strongest emitter too.", "no yes", "no"),
    ), lasting=True),
    Layout("LOAD_TLE", 131, 2, "Store orbital elements for GEOLOCATE.", (
        Field("line1", Type.TEXT, "The first line.", length=69),
        Field("line2", Type.TEXT, "The second line.", length=69),
    )),
)
# fmt: on
