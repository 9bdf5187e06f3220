"""The API reference is the docstrings', and its examples run."""

import doctest
from pathlib import Path

import sepp
from tools.build_api import SECTIONS, api_page

PAGE = Path(__file__).parents[2] / "docs" / "api.md"


def test_the_page_is_current_and_has_every_public_name():
    assert PAGE.read_text("utf-8") == api_page(), "run: python -m tools.build_api > docs/api.md"
    listed = {name.partition(".")[0] for names in SECTIONS.values() for name in names}
    assert listed == set(sepp.__all__)


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = api_page().replace("```\n", "\n")
    result = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, "api", "", 0)
    )
    assert not result.failed and result.attempted > 2 * len(SECTIONS["Functions"])
