"""One spelling for the keys of a spec and the headers of a table."""

import re
import unicodedata
from functools import lru_cache

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_GAP = re.compile("[\\s\\-\u2010-\u2014]+")


def trimmed(text: str) -> str:
    """The text without surrounding spaces, or the zero-width characters that come with pasting."""
    return (text if text.isascii() else _INVISIBLE.sub("", text)).strip()


@lru_cache(maxsize=4096)
def normal_key(text: str) -> str:
    """`" Asset-Value "` as `"asset_value"`."""
    return _GAP.sub("_", unicodedata.normalize("NFC", trimmed(text)).lower())
