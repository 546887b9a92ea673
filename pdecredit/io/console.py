"""Text for a console or a pipe whose encoding may lack some of its characters, as Windows code pages do."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_SPELT_OUT = "pdecredit.spelt_out"
_SPELLINGS = {"±": "+-", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """An accent is dropped, and a character with no plain form is escaped, so that no two names look alike."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    bare = "".join(part for part in unicodedata.normalize("NFKD", character) if not unicodedata.combining(part))
    plain = _SPELLINGS.get(character, bare if bare.isascii() else character)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error(_SPELT_OUT, _spelt_out)


def printable(text: str, encoding: str | None = None) -> str:
    """The text with whatever `encoding` lacks spelt out. By default the encoding is that of standard output."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELT_OUT).decode(encoding)


def is_unicode() -> bool:
    """Whether standard output can take any text. If not, what it is saved to will not say how it is encoded."""
    return "utf" in (getattr(sys.stdout, "encoding", None) or "utf-8").lower()


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Make standard output and standard error spell out what they cannot encode, whoever writes to them."""
    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(_restore, stream, stream.errors)
                stream.reconfigure(errors=_SPELT_OUT)
        yield


def _restore(stream: io.TextIOWrapper, errors: str | None) -> None:
    try:
        stream.reconfigure(errors=errors)
    except (OSError, ValueError):  # it flushes, and the reader of a pipe may have gone
        return
