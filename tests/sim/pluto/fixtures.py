from contextlib import ExitStack, closing

import pytest

from sepp_payload.pluto.link import Link
from sepp_payload.pluto.source import PlutoSource
from sepp_sim.pluto.build import Build
from sepp_sim.pluto.device import VirtualPluto
from sepp_sim.pluto.iiod import serve
from tests.sim.pluto.rig import PATIENCE_S, SLOW, START_US, ToneSky, Virtual


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def virtual(cleanup):
    """Start a virtual Pluto on a free loopback port. Keywords are those of `Build`."""

    def start(sky=None, **build):
        sky, reports = sky or ToneSky(), []
        device = VirtualPluto(sky, START_US, Build(**{"paced": False} | build), reports.append)
        return Virtual(cleanup.enter_context(serve(device)), device, sky, reports)

    return start


@pytest.fixture
def source_on(cleanup):
    def open_source(uri, tuning=SLOW, patience_s=PATIENCE_S):
        return cleanup.enter_context(closing(PlutoSource(Link(uri, patience_s), tuning)))

    return open_source
