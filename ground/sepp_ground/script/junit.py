"""A script's outcomes as JUnit XML, which CI systems display."""

from collections.abc import Sequence
from itertools import zip_longest
from xml.etree import ElementTree

from qdg.io.text.decoding import printable
from sepp_ground.script.parser import Step
from sepp_ground.script.runner import Outcome


def junit_xml(name: str, steps: Sequence[Step], outcomes: Sequence[Outcome]) -> str:
    """One test case for each step. Those after a failure did not run, and count as skipped."""
    # XML cannot hold control characters, even escaped.
    name = printable(name)
    totals = {
        "tests": str(len(steps)),
        "failures": str(sum(outcome.failure is not None for outcome in outcomes)),
        "errors": "0",
        "skipped": str(len(steps) - len(outcomes)),
        "time": f"{sum(outcome.wall_s for outcome in outcomes):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", {"name": name, **totals})
    for step, outcome in zip_longest(steps, outcomes):
        line = step.line
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname=name,
            name=printable(f"{line.path.name}:{line.number} {line.text}"),
            file=printable(str(line.path)),
            line=str(line.number),
            time=f"{outcome.wall_s if outcome else 0:.3f}",
        )
        if outcome is None:
            ElementTree.SubElement(case, "skipped", message="the script stopped before this line")
        elif outcome.failure:
            ElementTree.SubElement(case, "failure", message=outcome.failure).text = outcome.failure
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'
