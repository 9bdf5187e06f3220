"""The manual's commands and code run as written, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These run in one shell: a newcomer's first page, and one that keeps a job in the background.
WHOLE = {"first-rehearsal", "pluto"}
PLAIN_COMMAND = re.compile(r"^sepp ([^|&<>$;\n]*)\n", re.M)


def blocks_of(page):
    """Other fences than sh and python are not for running."""
    return re.findall(r"^```(sh|python)\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)


def run_in_shell(script):
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks_of(p)], ids=lambda page: page.stem)
def test_a_page_runs(page, tmp_path, monkeypatch, run_sepp):
    if page.stem == "pluto" and not shutil.which("iio_info"):
        pytest.skip("libiio is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, code in blocks_of(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
        elif page.stem in WHOLE:
            run_in_shell(code)
        else:
            # Starting each command anew would take longer than its work.
            for position, part in enumerate(PLAIN_COMMAND.split(code.replace("\\\n", ""))):
                if position % 2:
                    done = run_sepp(*shlex.split(part, comments=True))
                    assert done.code == 0, f"sepp {part}\n{done.err[-4000:]}"
                elif part.strip():
                    run_in_shell(part)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
