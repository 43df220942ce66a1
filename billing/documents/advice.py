"""Where a customer finds advice and can complain (FFVAV § 5 (1) nos. 4 and 5)."""

from collections.abc import Iterator

from billing.documents.blocks import Block, Column, Heading, Paragraph, Row, Table
from billing.documents.german import NO_BREAK
from billing.law.contacts import ADVICE, ARBITRATION
from billing.supplier import Supplier


def advice_blocks() -> Iterator[Block]:
    yield Heading("Kontaktinformationen zur Energieeffizienz", 2, "§ 5 Abs. 1 Nr. 4 FFVAV")
    yield Paragraph(
        "Diese Verbraucherorganisationen und Energieagenturen informieren über Maßnahmen zur "
        "Energieeffizienzverbesserung, Kunden-Vergleichsprofile und technische Spezifikationen von Geräten:",
        small=True,
        keep=True,
    )
    yield Table((Column("", 1), Column("", 1)), tuple(Row(contact) for contact in ADVICE))


def complaint_blocks(supplier: Supplier) -> Iterator[Block]:
    yield Heading("Beschwerdeverfahren und Streitbeilegung", 2, "§ 5 Abs. 1 Nr. 5 FFVAV")
    ways = (f"{supplier.street}, {supplier.postcode} {supplier.city}", supplier.phone, supplier.email)
    text = supplier.complaints or (
        f"Beschwerden zur Verbrauchsmessung und Abrechnung richten Sie bitte an {supplier.name}, "
        f"{', '.join(filter(None, ways))}."
    )
    text += (
        " Sie können jederzeit verlangen, dass Ihr Zähler nachgeprüft wird (§ 19 AVBFernwärmeV). "
        "Für die alternative Streitbeilegung mit Verbrauchern ist diese Schlichtungsstelle zuständig: "
        f"{ARBITRATION.name}, im{NO_BREAK}Internet:{NO_BREAK}{ARBITRATION.address}."
    )
    if supplier.arbitration is not None:
        stance = "" if supplier.arbitration else " nicht"
        text += f" Wir nehmen an Streitbeilegungsverfahren vor dieser Stelle{stance} teil."
    yield Paragraph(text, small=True)
