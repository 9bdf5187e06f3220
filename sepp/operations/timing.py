"""What the ground can foresee of the payload's timing, for checking and planning scripts."""

from collections.abc import Mapping, Sequence
from typing import Any

from qdg.compression.pipeline import operation_count
from qdg.compression.stft import usual_fft_size
from qdg.errors import InputError
from sepp.emulator.surroundings import Surroundings
from sepp.operations.setup import Setup
from sepp_ground.anchors import Anchors
from sepp_ground.script.blocks import Step
from sepp_ground.script.forecast import Mission, forecast
from sepp_ground.script.source import ScriptError
from sepp_payload.services.parameters import compression_settings
from sepp_protocol.link.messages import ContactRule
from sepp_protocol.mission import PARAMETERS
from sepp_sim.scenario import Scenario


def processing_s(scenario: Scenario, duration_s: float, changed: Mapping[str, Any]) -> float:
    """The payload's own estimate for one acquisition, once those parameters are changed."""
    radio = scenario.receiver
    parameters: dict[str, Any] = {name: field.default for name, field in PARAMETERS.items()}
    parameters |= {"sample_rate": radio.sample_rate_hz, **changed}
    rate_hz = parameters["sample_rate"]
    parameters["fft_size"] = parameters["fft_size"] or usual_fft_size(rate_hz)
    try:
        settings = compression_settings(parameters)
    except InputError:
        # The payload refuses such a SET, and a run tells of that.
        return 0.0
    count = operation_count(round(duration_s * rate_hz), radio.channels, settings)
    return max(0, count) / float(parameters["processor_rating"]) / 1e6


def timeline_warnings(steps: Sequence[Step], setup: Setup) -> list[ScriptError]:
    world = setup.world
    surroundings = Surroundings(world, ContactRule(setup.contacts or "science"))
    mission = Mission(
        surroundings.contact_us,
        surroundings.reports_need_contact(),
        lambda duration_s, changed: processing_s(world.scenario, duration_s, changed),
    )
    start_us = world.scenario.start_us if setup.clock_us is None else setup.clock_us
    return forecast(steps, Anchors(start_us, world.passes_over), mission)
