"""The compliance report: page and API."""

from datetime import date, datetime
from typing import Annotated

from fastapi import Query, Response
from pydantic import BaseModel, Field

from gateway.compliance.rules import RULES, About, Finding, Level
from gateway.site import Site
from gateway.web.frame.dashboard import Area, MenuEntry
from gateway.web.frame.paging import Page, PageWanted, Paging
from gateway.web.frame.refusals import Refusal
from gateway.web.frame.routing import Viewer, api_router, page_router
from gateway.web.frame.templating import segment
from gateway.web.frame.texts import N_, _
from gateway.web.office.common import WantedDay
from gateway.web.office.wording import worded

pages = page_router()
api = api_router("Compliance")
Code = Annotated[str | None, Query(max_length=80)]
_KEPT_MINUTES = 5  # telegrams and mail servers change findings without adding a row that would tell


class Topic(BaseModel):
    code: str
    level: Level = Field(description="breach: not met today. due: needs doing soon. check: the data cannot tell.")
    paragraph: str
    title: str
    remedy: str
    findings: int


class Summary(BaseModel):
    counted_at: datetime
    topics: list[Topic] = Field(description="Gravest first, also those without a finding.")


class FindingInfo(BaseModel):
    code: str
    level: Level
    about: About
    subject: str
    paragraph: str
    text: str
    remedy: str
    values: dict[str, str | int | date]
    page: str = Field(description="Where in the dashboard it is put right.")


def summary(site: Site, on: date | None) -> Summary:
    from gateway.compliance.report import count_findings

    counted_at, counts = site.clock.now(), count_findings(site, on)
    topics = [
        Topic(
            code=code,
            level=rule.level,
            paragraph=rule.paragraph,
            title=_(rule.title),
            remedy=_(rule.remedy),
            findings=counts[code],
        )
        for code, rule in RULES.items()
    ]
    return Summary(counted_at=counted_at, topics=topics)


def findings(site: Site, code: str | None, on: date | None, wanted: PageWanted) -> Page[FindingInfo]:
    from gateway.compliance.report import list_findings

    if code is not None and code not in RULES:
        raise Refusal(faults={"code": _("Choose one of: {expected}.", expected=", ".join(RULES))})
    total = sum(topic.findings for topic in summary(site, on).topics if code in (None, topic.code))
    found = list_findings(site, code, on, limit=wanted.per_page, offset=wanted.offset)
    return Page(list(map(_describe, found)), total, wanted.page, wanted.per_page)


def _describe(finding: Finding) -> FindingInfo:
    rule, subject = finding.rule, finding.subject
    values = {name: worded(str(value)) if name == "reason" else value for name, value in finding.values.items()}
    years = {name: str(value) for name, value in values.items() if isinstance(value, int) and name != "count"}
    places: dict[About, str] = {
        "meter": f"/meters/{segment(subject)}",
        "contract": f"/contracts/{finding.pk}",
        "document": f"/documents/{finding.pk}",
        "mail": "/mail?state=failed",
        "series": "/indices",
        "tariff": "/tariffs",
        "setting": f"/setup/{next((part for part in ('mail', 'network') if part in subject), 'supplier')}",
    }
    worded_anew = {"text": _(rule.text, **values | years).strip(), "remedy": _(rule.remedy), "page": places[rule.about]}
    return FindingInfo.model_validate(finding.to_dict() | worded_anew)


@pages.get("/compliance")
def compliance_page(visit: Viewer, paging: Paging, code: Code = None, on: WantedDay = None) -> Response:
    report = summary(visit.site, on)
    if code is None:
        return visit.page("compliance/summary.html", report=report, on=on)
    found = findings(visit.site, code, on, paging)
    return visit.page(
        "compliance/topic.html", findings=found, topic=next(each for each in report.topics if each.code == code)
    )


@api.get("/compliance")
def get_compliance(visit: Viewer, on: WantedDay = None) -> Summary:
    """How many findings each duty has, today or on another day. A count may be five minutes old."""
    return summary(visit.site, on)


@api.get("/compliance/findings")
def list_findings(visit: Viewer, paging: Paging, code: Code = None, on: WantedDay = None) -> Page[FindingInfo]:
    return findings(visit.site, code, on, paging)


AREA = Area([pages, api], [MenuEntry("billing", N_("Compliance"), "/compliance", "shield")])
