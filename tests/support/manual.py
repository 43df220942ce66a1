"""The examples in the manual, so that tests can run them."""

import re
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[2] / "docs"


class Example(NamedTuple):
    heading: str
    language: str
    file: str
    text: str


def examples(page):
    found, heading = [], ""
    pattern = r'^#+ ([^\n]+)|^```(\w+)(?: title="([^"]+)")?\n(.*?)^```'
    for match in re.finditer(pattern, (DOCS / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE):
        if match[1]:
            heading = match[1]
        else:
            found.append(Example(heading, match[2], match[3] or "", match[4]))
    return found
