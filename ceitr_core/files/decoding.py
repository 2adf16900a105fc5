"""A text file's bytes as text."""

from charset_normalizer import from_bytes

from ceitr_core.common import InputError, Notice
from ceitr_core.files.request import Request, encoding_assumed, unknown_encoding

_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_UNMARKED_UTF_16 = {0: "utf-16-be", 1: "utf-16-le"}  # by which byte of the first letter is zero


def decoded(request: Request) -> tuple[str, tuple[Notice, ...]]:
    """A byte-order mark overrules --encoding, which may be meant for another of the study's files."""
    content, name = request.content, request.name
    # With nothing sampled, the first encoding that fits wins. Judged by its look, UTF-8's '€5' can pass for 'â‚¬5'.
    found = from_bytes(content, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    stated = request.encoding or _UNMARKED_UTF_16.get(content.find(0, 0, 2))
    if found is not None and (found.bom or stated is None):
        return str(found), (encoding_assumed(name),) if found.encoding == "cp1252" else ()
    if stated is None:
        raise InputError(
            f"{name} is not UTF-8, UTF-16 or Western European Windows text. Name its code page with --encoding, "
            "or save it as CSV UTF-8."
        )
    try:
        return content.decode(stated), ()
    except LookupError:
        raise unknown_encoding(stated) from None
    except UnicodeDecodeError:
        raise InputError(f"{name} is not {stated} text. Save it as CSV UTF-8 and try again.") from None
