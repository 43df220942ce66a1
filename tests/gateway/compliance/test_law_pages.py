"""The manual's pages on the law name only tests and findings that exist."""

import re

from gateway.compliance.rules import RULES
from tests.support.manual import DOCS

LAW = (DOCS / "law.md").read_text(encoding="utf-8")


def test_every_duty_names_a_test_that_exists():
    sources = (path.read_text(encoding="utf-8") for path in (DOCS.parent / "tests").rglob("test_*.py"))
    existing = {name for source in sources for name in re.findall(r"^(?:async )?def (test_\w+)", source, re.MULTILINE)}
    duties = [row for row in LAW.partition("## Your own job")[0].splitlines() if re.match(r"\| \w+ §", row)]
    named = [re.findall(r"`(test_\w+)`", row) for row in duties]
    assert len(duties) >= 30
    assert all(named)
    assert {name for names in named for name in names} - existing == set()


def test_every_finding_is_listed_with_its_level():
    listed = re.findall(r"^\| `(\w+)` \| (\w+) \|", (DOCS / "compliance.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert dict(listed) == {code: rule.level for code, rule in RULES.items()}
