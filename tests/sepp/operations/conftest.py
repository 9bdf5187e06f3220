import pytest

import sepp
from sepp.emulator.launch import launch_payload


@pytest.fixture(scope="package")
def payload_url():
    """One payload for many tests, whose clock and storage carry on from each to the next."""
    with launch_payload("--scenario", "bleik-narrow") as launched:
        yield launched.url


@pytest.fixture
def ground(payload_url):
    with sepp.rehearse("bleik-narrow", connect=payload_url, contacts="science") as rehearsal:
        yield rehearsal
