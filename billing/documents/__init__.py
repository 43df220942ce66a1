"""German letters as PDF/A-3: the monthly information, invoices, and the frame for any other."""

from billing.documents.engine import render_letter
from billing.documents.information import render_information
from billing.documents.invoice import render_invoice, render_preview
from billing.documents.zugferd import invoice_xml
from billing.typesetter import DocumentError

__all__ = ["DocumentError", "invoice_xml", "render_information", "render_invoice", "render_letter", "render_preview"]
