"""The columns that several tables share. The first of a column's further names is its usual German one."""

from dataclasses import replace

from gateway.imports.cells.dates import read_day
from gateway.imports.cells.numbers import Number
from gateway.imports.cells.types import Style
from gateway.imports.cells.units import POWER
from gateway.imports.cells.words import read_identifier, read_meter
from gateway.imports.files.sheet import Cell, as_text
from gateway.imports.headers import Column
from gateway.imports.report import Unreadable, quoted

# By the first word of a maker's name. Makers with several codes, such as Diehl and Itron, cannot be told by name.
_MAKERS = {
    "allmess": None,
    "apator": None,
    "axioma": "AXI",
    "diehl": None,
    "engelmann": "EFE",
    "hydrometer": None,
    "itron": None,
    "kamstrup": "KAM",
    "landis": "LUG",
    "qundis": None,
    "sensus": None,
    "sontex": "SON",
    "techem": "TCH",
    "zenner": None,
}


def read_manufacturer(cell: Cell, style: Style) -> str | None:
    """None for a name that does not tell the code: the meter's first telegram will."""
    text = as_text(cell)
    if len(text) == 3 and all("@" <= letter <= "_" for letter in text.upper()):
        return text.upper()
    for name, code in _MAKERS.items():
        if text.lower().startswith(name):
            return code
    raise Unreadable(f"{quoted(text)} is not a manufacturer's three letters, such as KAM. The cell may stay empty.")


METER = Column(
    "meter",
    "Zählernummer, Zähler, Zähler-ID, Wärmezähler, Wärmezählernummer, Wärmemengenzähler, Wärmemengenzählernummer, "
    "WMZ, WMZ-Nummer, meter id, meter number",
    read_meter,
    required=True,
    vague="id, Gerätenummer, Geräte-ID, Gerät, Seriennummer, Fabriknummer, Identnummer, Identifikationsnummer, "
    "Sekundäradresse, Funk-ID, Nummer, serial, serial number, device, device id, secondary address",
)
MANUFACTURER = Column(
    "manufacturer",
    "Hersteller, Herstellerkennung, Herstellercode, Herstellerkürzel, Hersteller-ID, Zählerhersteller, Fabrikat, "
    "manufacturer id, maker, vendor, vendor id",
    read_manufacturer,
)
CONTRACT = Column(
    "contract",
    "Vertragsnummer, Vertrag, Vertrags-ID, Liefervertrag, contract number, contract id",
    read_identifier,
    required=True,
    vague="Vertragskonto, Vertragskontonummer",
)
DELIVERY_POINT = Column(
    "delivery_point",
    "Abnahmestelle, Abnahmestellennummer, Abnahmestellen-ID, Lieferstelle, Lieferstellennummer, Lieferstellen-ID, "
    "Verbrauchsstelle, Verbrauchsstellennummer, Übergabestelle, Übergabestellennummer, Entnahmestelle, "
    "delivery point number, delivery point id",
    read_identifier,
    required=True,
    vague="Übergabestation, Übergabepunkt, Lieferpunkt, Anschlussstelle, Anschlussnummer, Hausanschluss, Messstelle, "
    "Messstellennummer, Zählpunkt, Marktlokation, Objektnummer, Anlagennummer",
)
WHICH_DELIVERY_POINT = replace(DELIVERY_POINT, required=False)
CAPACITY = Column(
    "capacity_kw",
    "Anschlussleistung, Anschlusswert, Vertragsleistung, vereinbarte Leistung, bestellte Leistung, Bestellleistung, "
    "Wärmeleistung, Wärmeanschlusswert, capacity, contracted capacity",
    Number(POWER, most=1_000_000),
    required=True,
    vague="Leistung, Nennleistung, kW",
)
START = Column(
    "start",
    "Beginn, Vertragsbeginn, Lieferbeginn, Versorgungsbeginn, Vertragsstart, Startdatum, Beginndatum, gültig ab, "
    "gültig von, start date, valid from",
    read_day,
    required=True,
    vague="von, ab, Anfang, Einzug, Einzugsdatum, from, Datum, date",
)
