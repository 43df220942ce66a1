"""Makes anyone's text fit for XML and for a PDF/A, where a letter that no font has is an error."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

# Latin letters and the signs that our own wording uses: the main font has them all.
_UNUSUAL = re.compile("[^ -~\u00a0-\u00ac\u00ae-\u017e–—‘’‚“”„…€₂−≤≥]+")
_BREAKS = re.compile("[\t-\r\x85\u2028\u2029]+")
_INVISIBLE = {"Cc", "Cf", "Cs"}


def clean(text: str) -> str:
    """One line, without control characters or marks that turn the writing direction."""
    if not _UNUSUAL.search(text):
        return text
    line = _BREAKS.sub(" ", text)
    kept = (sign for sign in line if unicodedata.category(sign) not in _INVISIBLE and sign not in "\ufffe\uffff")
    return unicodedata.normalize("NFC", "".join(kept))


def printable(text: str, can_show: Callable[[str], bool]) -> str:
    """A letter that no font has is written as its code point, so that it is not lost."""
    if not _UNUSUAL.search(text):
        return text
    return _UNUSUAL.sub(lambda run: _shown(run[0], can_show), clean(text))


@lru_cache(maxsize=4096)
def _shown(run: str, can_show: Callable[[str], bool]) -> str:
    if can_show(run):
        return run
    mended = "".join(sign if can_show(sign) else code_points(sign) for sign in run)
    return mended if can_show(mended) else code_points(run)


def code_points(text: str) -> str:
    """The last resort, for letters that fonts have one by one but not in this combination."""
    return _UNUSUAL.sub(lambda run: "".join(f"[U+{ord(sign):04X}]" for sign in run[0]), text)


def shortened(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"
