"""Bytes to text, in the encodings that editors and spreadsheets save."""

import codecs

from xcokrige._errors import CokrigeError

_MARKS = (  # UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode_text(data: bytes) -> str:
    r"""Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a plain newline.

    >>> decode_text("µg/l\r\n".encode("utf-16"))
    'µg/l\n'
    """
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.lstrip("\ufeff").rstrip("\x00\x1a")  # DOS programs end a file with Ctrl-Z.
        if "\x00" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    raise CokrigeError(
        "The file is not text in UTF-8, UTF-16 or Windows-1252, or holds zero bytes; save it "
        "again as UTF-8."
    )


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # Without a mark, UTF-16 shows in the zero byte beside every ASCII character.
    even, odd = data[:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return ("utf-16-le",)
    if even.count(0) > len(even) / 2 > odd.count(0):
        return ("utf-16-be",)
    return ("utf-8", "cp1252", "latin-1")
