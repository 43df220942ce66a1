"""Finds the texts that the dashboard shows. `python -m tests.support.web_texts` prints those that lack their German."""

import ast
import json
import re

import jinja2

from gateway.alarms import KINDS
from gateway.compliance.rules import RULES
from gateway.web.frame.texts import WEB, german

MARKERS = ("_", "N_")


def _in_python(source):
    for call in ast.walk(ast.parse(source)):
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in MARKERS and call.args:
            yield from (node.value for node in call.args[:1] if isinstance(node, ast.Constant))


def _in_template(source):
    for call in jinja2.Environment().parse(source).find_all(jinja2.nodes.Call):
        if getattr(call.node, "name", "") in MARKERS:
            yield from (node.value for node in call.args[:1] if isinstance(node, jinja2.nodes.Const))


def places(text):
    return set(re.findall(r"\{(\w+)\}", text))


def used_texts():
    """Each text, with the first area that uses it."""
    used = dict.fromkeys(KINDS.values(), "alarms")
    used |= {text: "compliance" for rule in RULES.values() for text in (rule.title, rule.text, rule.remedy)}
    for path in sorted(WEB.glob("*/**/*.*"), key=lambda path: (path.relative_to(WEB).parts[0] != "frame", path)):
        find = {".py": _in_python, ".html": _in_template}.get(path.suffix)
        for text in find(path.read_text("utf-8")) if find else ():
            used.setdefault(text, path.relative_to(WEB).parts[0])
    return used


if __name__ == "__main__":
    used = used_texts()
    for area in dict.fromkeys(area for text, area in used.items() if text not in german()):
        print(f"# {area}/de.toml")
        for text in (text for text in used if used[text] == area and text not in german()):
            print(f'{json.dumps(text, ensure_ascii=False)} = ""')
    for text in (text for text in german() if text not in used):
        print(f"# no longer used: {text}")
