"""The API reference, from the docstrings: `python -m tools.build_api > docs/api.md`."""

import ast
import dataclasses
import inspect
import re
from itertools import pairwise

import sepp
from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Mirror, PassRecord, Unplaced
from sepp_ground.geolocation import Located

HEAD = """\
# API reference

<!-- Made from the docstrings by `python -m tools.build_api > docs/api.md`. -->

`import sepp` gives these names. [Python and pytest](python.md) shows them at work. The examples run
as a test, in this order and in one folder.
"""
SECTIONS = {
    "Functions": ["load_scenario", "simulate", "compress", "locate", "rehearse"],
    "Rehearsals": ["Rehearsal"],
    "Settings": [
        "SearchSettings",
        "Region",
        "Reference",
        "CompressionSettings",
        "RecordingOptions",
    ],
    "The paper's algorithms": [f"paper.{name}" for name in sepp.paper.__all__],
    "Errors": ["InputError", "RunError", "SeppWarning"],
}
RESULTS = [Located, Emitter, Mirror, Ellipse, PassRecord, Unplaced]


def _node(thing):
    source = inspect.getsource(inspect.unwrap(thing))
    return ast.parse(f"if True:\n{source}" if source[0] == " " else source).body[0]


def _prose(thing):
    """The docstring as it stands in the source, with each example in a fence."""
    text = ast.get_docstring(_node(thing)) or ""
    return re.sub(r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.MULTILINE)


def _call(name, function):
    """Without the annotations, which the fields' tables and an editor show better."""
    arguments = function.args
    for each in ast.walk(arguments):
        if isinstance(each, ast.arg):
            each.annotation = None
    return f"{name}({ast.unparse(arguments).removeprefix('self').removeprefix(', ')})"


def _cell(text):
    return " ".join(text.split()).replace("|", r"\|")


def _members(kind):
    body = _node(kind).body
    for node, after in pairwise([*body, None]):
        if isinstance(node, ast.AnnAssign) and dataclasses.is_dataclass(kind):
            is_described = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            shown = f"{ast.unparse(node.target)}: {ast.unparse(node.annotation)}"
            if node.value and not ast.unparse(node.value).startswith("field("):
                shown += f" = {ast.unparse(node.value)}"
            yield shown, after.value.value if is_described else ""
        elif isinstance(node, ast.FunctionDef) and not node.name.startswith("_"):
            marks = {ast.unparse(each) for each in node.decorator_list}
            is_setting = kind.__name__ in (*SECTIONS["Settings"], "Subject")
            if "classmethod" not in marks and not is_setting:
                shown = node.name if any("property" in m for m in marks) else _call(node.name, node)
                yield shown, ast.get_docstring(node) or ""


def _entry(name, thing):
    yield f"### `{name}`"
    if not inspect.isclass(thing):
        yield f"`sepp.{_call(name, _node(thing))}`"
    if prose := _prose(thing):
        yield prose
    if inspect.isclass(thing) and (members := list(_members(thing))):
        rows = [f"| `{_cell(shown)}` | {_cell(text)} |" for shown, text in members]
        yield "\n".join(["| Member | Meaning |", "|---|---|", *rows])


def api_page():
    parts = [HEAD.rstrip()]
    for title, names in SECTIONS.items():
        parts.append(f"## {title}")
        for name in names:
            home = sepp.paper if "." in name else sepp
            parts += _entry(name, getattr(home, name.rpartition(".")[2]))
        if title == "Settings":
            parts += ["## Results", "`locate` returns these. They are read, and never built."]
            parts += [part for kind in RESULTS for part in _entry(kind.__name__, kind)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(api_page(), end="")
