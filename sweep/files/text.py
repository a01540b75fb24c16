"""Text files, in the encodings that editors and Windows save them in."""

import codecs
import re

from scenarios.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8-sig")
    return next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)


def decode(data: bytes) -> str:
    """With plain spaces and line ends. A line that is not Unicode is read as Windows-1252."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError(f"The file is not valid {encoding}. Save it as UTF-8.") from None
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
        text = "\n".join(map(_legacy_line, lines))
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    return re.sub("[\xa0\u2007\u2009\u202f\u3000]", " ", re.sub("[\ufeff\u200b]", "", text))


def _legacy_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def guessed_lines(data: bytes) -> list[int]:
    """The lines where `decode` guesses the code page of more than a # comment."""
    if _encoding(data) != "utf-8-sig":
        return []
    contents = (line.partition(b"#")[0] for line in data.splitlines())
    return [
        n for n, line in enumerate(contents, 1) if line.decode(errors="ignore").encode() != line
    ]
