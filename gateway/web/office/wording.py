"""Messages that were written for the command line, as the dashboard puts them."""

import re

from gateway.web.frame.texts import N_, _, message

OPTION_LABELS = {
    "decimal": N_("Decimal mark"),
    "date_order": N_("Order of dates"),
    "encoding": N_("Encoding"),
    "sheet": N_("Sheet"),
    "unit": N_("Unit"),
    "password": N_("Password"),
    "codes": N_("GENESIS codes"),
    "series": N_("Series"),
    "station": N_("Station"),
    "correct": N_("This is a correction"),
}
_FLAGS = {f"--{name.replace('_', '-')}": label for name, label in OPTION_LABELS.items()} | {
    "--code": OPTION_LABELS["codes"]
}
_FLAG = re.compile(r"(?<![\w\"-])--[a-z]+(?:-[a-z]+)?")
_COMMAND_ADVICE = re.compile(
    r"(?:(?<=\.) (?:[A-Z][^.`]*)?`heatledger [^`]*`[^.`]*\.$| and load the file with `[^`]*`)", re.MULTILINE
)


def worded(english: str) -> str:
    """In the reader's language, with a field's label for a flag, and without the advice to run a command."""
    return _FLAG.sub(_label, message(_COMMAND_ADVICE.sub("", english)))


def _label(flag: re.Match[str]) -> str:
    return _("“{label}”", label=_(_FLAGS[flag[0]])) if flag[0] in _FLAGS else flag[0]
