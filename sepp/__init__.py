"""Emulate the SEPP payload of OPS-SAT PRETTY and locate GNSS jammers.

These names are the whole public API. Each is imported on first use, so the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qdg.compression.pipeline import CompressionSettings
    from qdg.errors import InputError, RunError, SeppWarning
    from qdg.io.iq.recording import RecordingOptions
    from qdg.problem import Reference, Region, SearchSettings
    from sepp import paper
    from sepp.api.compress import compress
    from sepp.api.locate import locate
    from sepp.api.rehearse import rehearse
    from sepp.api.simulate import simulate
    from sepp.operations.rehearsal import Rehearsal
    from sepp_sim.scenario import load_scenario

__all__ = [
    "CompressionSettings",
    "InputError",
    "RecordingOptions",
    "Reference",
    "Region",
    "Rehearsal",
    "RunError",
    "SearchSettings",
    "SeppWarning",
    "compress",
    "load_scenario",
    "locate",
    "paper",
    "rehearse",
    "simulate",
]

_HOMES = {
    "InputError": "qdg.errors",
    "RunError": "qdg.errors",
    "SeppWarning": "qdg.errors",
    "CompressionSettings": "qdg.compression.pipeline",
    "RecordingOptions": "qdg.io.iq.recording",
    "Reference": "qdg.problem",
    "Region": "qdg.problem",
    "SearchSettings": "qdg.problem",
    "Rehearsal": "sepp.operations.rehearsal",
    "compress": "sepp.api.compress",
    "load_scenario": "sepp_sim.scenario",
    "locate": "sepp.api.locate",
    "rehearse": "sepp.api.rehearse",
    "simulate": "sepp.api.simulate",
}


def __getattr__(name: str) -> object:
    if name == "paper":
        return import_module("sepp.paper")
    if name not in _HOMES:
        raise AttributeError(f"module 'sepp' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
