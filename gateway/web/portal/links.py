"""Sign-in links by mail."""

import secrets

from sqlmodel import col, func, select

from gateway.mail.outbox import one_line, queue_secret_mail
from gateway.site import Site
from gateway.store.tables.contracts import Customer
from gateway.web.access.links import base_url
from gateway.web.portal.keys import LASTS, keep_key

_MOST_LINKS = 200


def mail_links(site: Site, address: str) -> None:
    """One mail with a link for each customer who has this address. For an unknown address, nothing."""
    spellings = {address, address.lower()}  # SQLite folds the case of ASCII letters only
    query = select(Customer).where(func.lower(Customer.email).in_([func.lower(each) for each in spellings]))
    with site.db.read() as session:
        customers = session.exec(query.order_by(col(Customer.number)).limit(_MOST_LINKS)).all()
    if not customers:
        return
    now, supplier, lines = site.clock.now(), site.settings.supplier.name, []
    with site.db.write() as session:
        for customer in customers:
            secret = secrets.token_urlsafe(24)
            keep_key(session, now, customer.pk, "link", secret, customer.email)
            link = f"{base_url(site.settings)}/portal/login/link?token={secret}"
            lines.append(f"{one_line(customer.name)}, Kundennummer {customer.number}:\n{link}")
        links = "\n\n".join(lines)
        text = (
            f"Guten Tag,\n\nso kommen Sie in Ihr Kundenportal:\n\n{links}\n\n"
            "Ein Link gilt eine Stunde und nur einmal. Wenn Sie ihn nicht angefordert haben, müssen Sie nichts tun.\n\n"
            f"Mit freundlichen Grüßen\n{supplier}\n"
        )
        queue_secret_mail(session, site, customers[0].email or "", "Ihr Link zum Kundenportal", text, LASTS["link"])
