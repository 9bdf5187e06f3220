import json
from dataclasses import dataclass
from functools import cache

import pytest

from qdg.geodesy import distance_m
from sepp.api.compress import compress
from sepp_sim.recording import write_recording
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

BLEIK = (69.2852899, 16.0013001)


@dataclass
class Fix:
    result: dict
    err: str

    @property
    def emitter(self):
        (only,) = self.result["emitters"]
        return only

    @property
    def miss_m(self):
        return distance_m(*BLEIK, self.emitter["lat_deg"], self.emitter["lon_deg"])


@pytest.fixture
def locate(run_sepp):
    """Run `sepp locate --json` with the height known, and expect it to succeed."""

    def run(*arguments):
        done = run_sepp("locate", *arguments, "--height", "40", "--json")
        assert done.code == 0, done.err
        return Fix(json.loads(done.out), done.err)

    return run


@pytest.fixture(scope="session")
def reference(outside_data):
    return outside_data / "reference-pass"


@pytest.fixture(scope="session")
def exact_orbit(outside_data):
    return "--orbit", outside_data / "pretty.tle", "--orbit-sigma", "10"


@pytest.fixture(scope="session")
def reference_packets(reference, tmp_path_factory):
    path = tmp_path_factory.mktemp("packets") / "reference.tlm"
    return compress(reference, path, budget_bytes=16_000).path


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A function that writes a variant of the Bleik pass as SigMF, with its navigation log."""
    folders = {}

    def folder(**changes):
        key = str(changes)
        if key not in folders:
            named = {name.replace("__", "."): value for name, value in changes.items()}
            scenario = load_scenario("bleik-narrow").changed(named)
            folders[key] = tmp_path_factory.mktemp("simulated")
            write_recording(World(scenario), folders[key], overwrite=False, advance=lambda: None)
        return folders[key]

    return folder


@pytest.fixture(scope="session")
def packets(simulated, tmp_path_factory):
    """The same variants as small packet files, which are quicker to search."""

    @cache
    def file(**changes):
        path = tmp_path_factory.mktemp("packets") / "pass.tlm"
        return compress(simulated(**changes), path, budget_bytes=12_000).path

    return file
