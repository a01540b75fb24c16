"""Text files, in the encodings that editors and Windows save them in."""

import codecs
import re
from collections.abc import Iterator

from scenarios.errors import InputError

BLOCK_BYTES = 2**22
_UTF_8 = "utf-8-sig"  # with or without a byte order mark
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LINE_END = re.compile(rb"(?<![\\\r])(\r\n?|\n)")  # a backslash continues a line of OBJ
_INVISIBLE = re.compile("[\ufeff\u200b]")
_OTHER_SPACES = re.compile("[\xa0\u2007\u2009\u202f\u3000]")


def _encoding(data: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows by the zero byte of its first character.
    if data[:1] == b"\0":
        return "utf-16-be"
    if data[1:2] == b"\0":
        return "utf-16-le"
    return _UTF_8


def decode(data: bytes) -> str:
    """Return text with plain spaces and line ends. A line that is not Unicode is Windows-1252."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != _UTF_8:
            raise InputError(f"The file is not valid {encoding}. Save it as UTF-8.") from None
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
        text = "\n".join(map(_decode_line, lines))
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")  # DOS ended a file with Ctrl-Z
    return _OTHER_SPACES.sub(" ", _INVISIBLE.sub("", text))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def in_blocks(data: bytes, start: int = 0) -> Iterator[bytes]:
    """Do as `decode` does for a large file, from `start` on: yield runs of whole lines as UTF-8."""
    data = as_eight_bit(data)
    while start < len(data):
        line_end = _LINE_END.search(data, start + BLOCK_BYTES)
        end = line_end.end() if line_end else len(data)
        block = data[start:end]
        start = end
        if b"\0" in block.rstrip(b"\0"):
            raise ValueError("it holds bytes that are not text")
        block = block.rstrip(b"\0\x1a")
        is_plain = block.isascii() and b"\r" not in block
        yield block if is_plain else decode(block).encode()


def as_eight_bit(data: bytes) -> bytes:
    """Turn UTF-16 and UTF-32 into UTF-8, so that ASCII words can be searched for."""
    return data if _encoding(data) == _UTF_8 else decode(data).encode()


def guessed_lines(data: bytes) -> list[int]:
    """Return the lines, from 1, where `decode` guesses the code page of more than a # comment."""
    if _encoding(data) != _UTF_8:
        return []
    guessed = []
    for number, line in enumerate(data.splitlines(), 1):
        try:
            line.partition(b"#")[0].decode()
        except UnicodeDecodeError:
            guessed.append(number)
    return guessed
