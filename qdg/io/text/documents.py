"""JSON and XML from outside, with limits on their nesting and no entities."""

import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers.expat import ErrorString

from qdg.errors import InputError

MAX_NESTING = 64

_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?', re.DOTALL)


def parse_json(text: str) -> Any:
    depth = 0
    for bracket in re.finditer(r"[][{}]", _JSON_STRING.sub("", text)):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_NESTING:
            raise InputError(f"its JSON nests deeper than the limit of {MAX_NESTING} levels")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: broken JSON ({error.msg}): fix it") from None
    except ValueError:
        raise InputError("its JSON holds a number with too many digits") from None


def parse_xml(text: str) -> Element:
    """The root element. Tags and attribute names are in lower case, with no namespace."""
    if re.search(r"<!(?:DOCTYPE|ENTITY)", text):
        raise InputError("XML with a DOCTYPE is not read: delete that declaration")
    # The text is decoded already, so whatever the declaration says of the encoding is stale.
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text)
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(
            f"line {error.position[0]}: broken XML ({ErrorString(error.code)}): fix it"
        ) from None
    level = [root]
    for _ in range(MAX_NESTING):
        for element in level:
            element.tag = _local(element.tag)
            element.attrib = {_local(name): value for name, value in element.attrib.items()}
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"its XML nests deeper than the limit of {MAX_NESTING} levels")
    return root


def leaves(element: Element) -> Iterator[tuple[str, str]]:
    """The upper-case tag and the text of every childless element below this one."""
    for leaf in element.iter():
        if not len(leaf):
            yield leaf.tag.upper(), (leaf.text or "").strip()


def _local(name: str) -> str:
    return name.rpartition("}")[2].lower()
