"""What the ground can foresee of the payload's timing, for checking and planning scripts."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from qdg.compression.pipeline import operation_count
from qdg.compression.stft import usual_fft_size
from qdg.errors import InputError
from sepp.emulator.surroundings import Surroundings
from sepp.operations.setup import Setup
from sepp_ground.script.blocks import Step
from sepp_ground.script.forecast import Mission, forecast
from sepp_ground.script.source import ScriptError
from sepp_payload.services.parameters import compression_settings
from sepp_protocol.link.messages import ContactRule
from sepp_protocol.mission import DEFAULTS, PARAMETERS
from sepp_sim.scenario import Scenario

# This is 5 ms at 5 Msps, and fills about 120 kB in a pass.
_SNIPPET_SAMPLES = 25_000


def snippet_s(scenario: Scenario) -> float:
    """The snippet that a formation sends, unless it is told otherwise."""
    usual_s = _SNIPPET_SAMPLES / scenario.receiver.sample_rate_hz
    return min(usual_s, scenario.plan.duration_s, PARAMETERS["snippet"].limits[1])


def processing_s(
    scenario: Scenario, duration_s: float, changed: Mapping[str, Any], dme_share: float = 0.0
) -> float:
    """The payload's own estimate for one acquisition, once those parameters are changed.

    `dme_share` is the part of the band in which it blanks DME pulses, which only a run can tell.
    """
    radio = scenario.receiver
    parameters = {**DEFAULTS, "sample_rate": radio.sample_rate_hz, **changed}
    rate_hz = parameters["sample_rate"]
    parameters["fft_size"] = parameters["fft_size"] or usual_fft_size(rate_hz)
    try:
        settings = compression_settings(parameters)
    except InputError:
        # The payload refuses such a SET, and a run tells of that.
        return 0.0
    count = operation_count(round(duration_s * rate_hz), radio.channels, settings, dme_share)
    return max(0, count) / float(parameters["processor_rating"]) / 1e6


def timeline_warnings(steps: Sequence[Step], setup: Setup) -> list[ScriptError]:
    scenario, missions = setup.world.scenario, []
    for world in setup.worlds:
        surroundings = Surroundings(world, ContactRule(setup.contacts or "science"))
        missions.append(
            Mission(
                world.name,
                world.passes_over,
                surroundings.contact_us,
                surroundings.reports_need_contact(),
                partial(processing_s, scenario),
            )
        )
    return forecast(
        steps, scenario.start_us if setup.clock_us is None else setup.clock_us, missions
    )
