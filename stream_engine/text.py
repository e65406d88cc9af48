"""The encoding of files."""

from stream_engine.errors import InputError

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")


def encoding_of(start: bytes) -> str:
    """One of Unicode's. A code page is never guessed, since a wrong guess gives names that silently match nothing."""
    sample = start[: min(len(start) // 4 * 4, 4096)]
    if sample.isascii() and b"\0" not in sample:
        return "utf-8"  # The detector takes a tenth of a second to start.
    import chardet

    found = chardet.detect(sample, include_encodings=_UNICODE, no_match_encoding="utf-8")
    return (found["encoding"] or "utf-8").lower().removesuffix("-sig")


def utf8_of(text: str, name: str, line: int) -> bytes:
    """`text` starts at `line`, and has surrogates where its file had bytes that are not UTF-8."""
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        line += text.count("\n", 0, error.start)
        raise InputError(
            f"{name}:{line}: this is not UTF-8. Name its code page, as in --encoding cp1252 for Western Europe, "
            "cp1250 for Central Europe or cp1251 for Cyrillic; or save it as UTF-8."
        ) from None
