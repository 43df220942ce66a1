"""Meter numbers with both readings (MessEG § 33 (3)), and how an estimate was made (FFVAV § 5 (2))."""

from collections.abc import Iterator, Sequence

from billing.documents import german
from billing.documents.blocks import Block, Column, Notice, Paragraph, Row, Table
from billing.information.metering import Estimate, Interim, Metering, MeterSpan, Source, WaterSpan

_SOURCES: dict[Source, str] = {
    "due_date": "Stichtagswert des Zählers",
    "reading": "fernabgelesen",
    "manual": "vor Ort abgelesen",
    "interpolated": "aus Ablesungen errechnet",
    "estimated": "geschätzt",
}
_COLUMNS = (
    Column("Zähler", 20),
    Column("Beginn, 0 Uhr", 14, "right"),
    Column("Zählerstand", 17, "right"),
    Column("Ende, 0 Uhr", 14, "right"),
    Column("Zählerstand", 17, "right"),
    Column("Verbrauch", 18, "right"),
)


def reading_blocks(metering: Metering) -> Iterator[Block]:
    rows = [row for span in metering.spans for row in _span_rows(span)]
    if len(metering.spans) > 1:
        rows.append(Row(("Verbrauch gesamt", german.kwh(metering.consumption_kwh)), "total"))
    yield Table(_COLUMNS, tuple(rows))
    if "interpolated" in metering.sources:
        yield Paragraph(
            "Ein errechneter Stand liegt zwischen zwei echten Ablesungen. Der Verbrauch dazwischen wurde nach "
            "Zeit und Jahreszeit aufgeteilt; seine Summe bleibt die gemessene.",
            small=True,
        )


def _span_rows(span: MeterSpan) -> tuple[Row, Row]:
    start, end = span.start, span.end
    origin = f"Anfangsstand: {_SOURCES[start.source]}. Endstand: {_SOURCES[end.source]}."
    if span.unshown_kwh:
        cause = "einer Störung" if end.energy_kwh >= start.energy_kwh else "eines Überlaufs oder Neubeginns"
        origin += f" Wegen {cause} des Zählwerks ist die Differenz um {german.kwh(span.unshown_kwh)} berichtigt."
    cells = (german.day(start.day), german.kwh(start.energy_kwh), german.day(end.day), german.kwh(end.energy_kwh))
    return Row((span.meter, *cells, german.kwh(span.consumption_kwh))), Row((origin,), "note")


def interim_paragraph(interim: Sequence[Interim]) -> Paragraph:
    """Without these, the quantities on either side of a change of price or VAT could not be checked."""
    registers = (
        f"{german.day(each.register.day)}: {german.kwh(each.register.energy_kwh)} "
        f"({each.meter}, {_SOURCES[each.register.source]})"
        for each in interim
    )
    return Paragraph("; ".join(registers) + ".", "Zwischenstände für die Aufteilung, jeweils 0 Uhr:", small=True)


def water_table(spans: Sequence[WaterSpan]) -> Table:
    def row(span: WaterSpan) -> Row:
        start, end, used = (f"{german.number(m3)} m³" for m3 in (span.start_m3, span.end_m3, span.consumption_m3))
        return Row((span.meter, german.day(span.start), start, german.day(span.end), end, used))

    return Table((Column("Wasserzähler", _COLUMNS[0].width), *_COLUMNS[1:]), tuple(map(row, spans)))


def estimate_notice(metering: Metering) -> Notice:
    sentences = [_explained(estimate) for estimate in metering.estimates]
    if any(span.start.source == "estimated" for span in metering.spans):
        sentences.append("Der Anfangsstand ist der geschätzte Endstand des vorigen Zeitraums.")
    if any(span.end.source == "estimated" and not span.unshown_kwh for span in metering.spans):
        sentences.append("Sobald ein abgelesener Stand vorliegt, gleichen wir die Abweichung aus.")
    if not metering.estimated:
        sentences.append("Das berührt nur die Aufteilung innerhalb des Zeitraums; der Gesamtverbrauch ist gemessen.")
    return Notice(
        f"{'Verbrauch' if metering.estimated else 'Zwischenstand'} geschätzt (§ 3 Abs. 1, § 5 Abs. 2 FFVAV).",
        " ".join(["Es lag nicht für jeden Stichtag ein verwertbarer Zählerstand vor.", *sentences]),
    )


def _explained(estimate: Estimate) -> str:
    text = f"Für {german.span(estimate.first, estimate.last)} beträgt die Schätzung {german.kwh(estimate.kwh)}."
    basis = {
        "year_before": "der Verbrauch dieser Abnahmestelle im gleichen Zeitraum des Vorjahres",
        "comparable": "der Verbrauch vergleichbarer Kunden im selben Zeitraum",
        "other": "eine Einschätzung der tatsächlichen Verhältnisse Ihrer Abnahmestelle",
    }[estimate.method]
    text += f" Grundlage ist {basis}"
    if estimate.basis_kwh is not None:
        text += f" ({german.kwh(estimate.basis_kwh)})"
    if estimate.weather_factor is not None:
        factor = german.number(estimate.weather_factor, at_most=3)
        text += f", dessen Heizanteil nach Gradtagzahlen mit dem Faktor {factor} an die Witterung angepasst wurde"
    return text + "."
