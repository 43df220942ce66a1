"""Whom FFVAV § 5 (1) nos. 4 and 5 want named to customers."""

from typing import NamedTuple


class Contact(NamedTuple):
    name: str
    address: str


ADVICE = (
    Contact("Energieberatung der Verbraucherzentrale", "www.verbraucherzentrale-energieberatung.de"),
    Contact("Deutsche Energie-Agentur (dena)", "www.dena.de"),
    Contact("Bundesstelle für Energieeffizienz (BfEE)", "www.bfee-online.de"),
    Contact("EU-Produktdatenbank für Energielabel (EPREL)", "eprel.ec.europa.eu"),
)

# Not the Schlichtungsstelle Energie: that one serves electricity and gas.
ARBITRATION = Contact(
    "Universalschlichtungsstelle des Bundes, Zentrum für Schlichtung e. V., Straßburger Straße 8, 77694 Kehl",
    "www.universalschlichtungsstelle.de",
)
