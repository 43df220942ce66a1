"""The customer who is signed in, and the only ways from them to a contract or a document."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException
from sqlmodel import Session, col, or_, select

from gateway.store.tables.contracts import Contract
from gateway.store.tables.invoices import Invoice
from gateway.store.tables.months import Document
from gateway.web.contracts import records
from gateway.web.documents.listing import DocumentInfo, describe_documents
from gateway.web.frame.paging import Page, PageWanted, paged
from gateway.web.frame.routing import Needs
from gateway.web.frame.visit import Visit, current_visit
from gateway.web.office.common import nothing_here
from gateway.web.portal.keys import find_key

COOKIE = "heatledger_portal"


@dataclass(frozen=True)
class Guest:
    visit: Visit
    customer: records.CustomerInfo

    @property
    def actor(self) -> str:
        return f"customer {self.customer.number}"

    def contracts(self) -> list[records.ContractInfo]:
        return records.newest_first(records.list_contracts(self.visit.site, records.ALL, customer=self.customer.id))

    def contract(self, pk: int) -> records.ContractInfo:
        """Another customer's is as absent as one that does not exist."""
        contract = records.get_contract(self.visit.site, pk)
        if contract.customer.id != self.customer.id:
            raise nothing_here()
        return contract

    def documents(self, contract_pk: int, wanted: PageWanted, pk: int | None = None) -> Page[DocumentInfo]:
        """A document that reaches beyond the contract, as after a move that was entered late, is not shown."""
        query = (
            select(Document.pk)
            .join(Contract)
            .where(Contract.pk == contract_pk, Contract.customer_pk == self.customer.id)
        )
        query = query.where(
            Document.first_day >= Contract.start,
            or_(col(Contract.end).is_(None), col(Document.last_day) <= Contract.end),
        )
        with self.visit.site.db.read() as session:
            query = query.where(col(Document.pk).not_in(self._withheld(session, contract_pk)))
            order = (col(Document.last_day).desc(), col(Document.pk).desc())
            pks = paged(session, (query.where(Document.pk == pk) if pk else query).order_by(*order), wanted)
            found = describe_documents(session, pks.items)
        return pks.holding(sorted(found, key=lambda each: pks.items.index(each.id)))

    def _withheld(self, session: Session, contract_pk: int) -> list[int]:
        """Letters that are replaced, and whatever was made out to someone else before the contract was put right."""
        from gateway.invoicing.record import load_record

        doubtful = or_(
            col(Document.superseded), col(Document.needs_correction).is_not(None), Document.kind == "cancellation"
        )
        rows = session.exec(
            select(Document, Invoice).outerjoin(Invoice).where(Document.contract_pk == contract_pk, doubtful)
        )
        return [
            document.pk
            for document, invoice in rows.all()
            if invoice is None or load_record(session, invoice).content.account.customer_number != self.customer.number
        ]


def signed_in(visit: Visit) -> Guest | None:
    with visit.site.db.read() as session:
        key = find_key(session, visit.site.clock.now(), "session", visit.request.cookies.get(COOKIE, ""))
    return Guest(visit, records.get_customer(visit.site, key.customer_pk)) if key else None


def _guest() -> Guest:
    if guest := signed_in(current_visit.get()):
        return guest
    raise HTTPException(303, headers={"Location": "/portal/login"})


SignedIn = Annotated[Guest, Depends(_guest), Needs(None)]
