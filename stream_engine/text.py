"""Which encoding a file has."""

import chardet

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")


def encoding_of(start: bytes) -> str:
    """One of Unicode's. A code page is never guessed, since a wrong guess gives names that silently match nothing."""
    found = chardet.detect(
        start[: min(len(start) // 4 * 4, 4096)], include_encodings=_UNICODE, no_match_encoding="utf-8"
    )
    return (found["encoding"] or "utf-8").lower().removesuffix("-sig")
