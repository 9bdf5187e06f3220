from pathlib import Path

import pytest

from sepp.operations.setup import Setup
from sepp.operations.vocabulary import vocabulary
from sepp_ground.script.parser import Parser


@pytest.fixture(scope="session")
def parse():
    """The statements of a script's text."""
    words = vocabulary(Setup("bleik-narrow"))

    def statements(text, path=Path("plan.sepp")):
        return [step.statement for step in Parser(words).parse(path, text)]

    return statements
