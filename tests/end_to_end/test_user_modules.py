"""A user's project may have modules named like our top folders."""

import subprocess
import sys

import pytest

USER_TEST = """
import sys

def test_nothing_is_imported_before_the_fixture_is_used():
    ours = {name for name in sys.modules if name.startswith(("qdg", "sepp"))}
    assert ours == {"sepp", "sepp.pytest_plugin"}

def test_the_fixture_works(rehearsal):
    import ground, payload, protocol, sim
    assert ground.MINE and payload.MINE and protocol.MINE and sim.MINE
    rehearsal.run("PING")
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "ground").mkdir()
    for name in ("sim.py", "protocol.py", "payload.py", "ground/__init__.py"):
        (tmp_path / name).write_text("MINE = True\n")
    (tmp_path / "test_mine.py").write_text(USER_TEST)
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-m", "sepp", "passes", "bleik"], "Bleik"),
        (["-m", "pytest", "-p", "no:cacheprovider"], "2 passed"),
    ],
    ids=["the command", "the fixture"],
)
def test_their_modules_do_not_shadow_ours(project, arguments, words):
    done = subprocess.run([sys.executable, *arguments], cwd=project, capture_output=True, text=True)
    assert done.returncode == 0 and words in done.stdout, done.stdout + done.stderr
