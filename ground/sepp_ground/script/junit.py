"""Scripts' outcomes as JUnit XML, by junit-10.xsd: the schema of Jenkins's xUnit and of pytest."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

from qdg.io.text.decoding import printable
from sepp_ground.script.runner import Outcome


def junit_xml(scripts: Mapping[Path, Sequence[Outcome]]) -> str:
    """One test suite for each script, with one test case for each step."""
    every = [outcome for outcomes in scripts.values() for outcome in outcomes]
    root = ElementTree.Element("testsuites", _totals(every))
    names_differ = len({path.name for path in scripts}) == len(scripts)
    for path, outcomes in scripts.items():
        # XML cannot hold control characters, even escaped.
        name = printable(path.name if names_differ else str(path))
        suite = ElementTree.SubElement(
            root,
            "testsuite",
            {"name": name, **_totals(outcomes)},
            skipped=str(sum(outcome.skipped is not None for outcome in outcomes)),
            file=printable(str(path)),
        )
        suite.extend([_case(name, outcome) for outcome in outcomes])
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _totals(outcomes: Sequence[Outcome]) -> dict[str, str]:
    return {
        "tests": str(len(outcomes)),
        "failures": str(sum(outcome.failure is not None for outcome in outcomes)),
        "errors": "0",
        "time": f"{sum(outcome.wall_s for outcome in outcomes):.3f}",
    }


def _case(suite_name: str, outcome: Outcome) -> ElementTree.Element:
    line = outcome.step.line
    name = printable(f"{line.path.name}:{line.number} {line.text}")
    case = ElementTree.Element(
        "testcase", classname=suite_name, name=name, time=f"{outcome.wall_s:.3f}"
    )
    if failure := outcome.failure:
        ElementTree.SubElement(case, "failure", message=failure, type="RunError").text = failure
    elif outcome.skipped:
        ElementTree.SubElement(case, "skipped", message=outcome.skipped)
    return case
