"""German letters as PDF/A-3: the monthly information, invoices, and the frame for any other."""

from billing.documents.engine import DocumentError, render_letter

__all__ = ["DocumentError", "render_letter"]
