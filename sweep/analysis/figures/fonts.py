"""Users' text in a script that the figure's font lacks: another font, or a note."""

from collections.abc import Iterable
from functools import cache
from weakref import WeakKeyDictionary

from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from sweep.messages import notify

_told: WeakKeyDictionary[Figure, set[str]] = WeakKeyDictionary()


def find_glyphs(figure: Figure) -> None:
    boxes: set[str] = set()
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        missing = _lacking(findfont(text.get_fontproperties()), text.get_text().replace("\n", ""))
        if missing:
            families, missing = _fallbacks(missing)
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
            boxes |= missing
    if new := boxes - _told.setdefault(figure, set()):
        _told[figure] |= new
        notify(
            f"Note: no font that Matplotlib knows has {''.join(sorted(new))[:20]}, so the figure "
            "shows boxes there. Install one, such as Noto Sans for that script, and delete "
            "Matplotlib's cache folder."
        )


def _lacking(path: str, characters: Iterable[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed since Matplotlib listed it
        return frozenset(characters)
    return frozenset(c for c in characters if not font.get_char_index(ord(c)))


@cache
def _fallbacks(missing: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Installed families that have some of the characters, and the characters that none has."""
    families = []
    for font in sorted(fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        # The Last Resort font has a box for every character.
        plain = (font.style, font.weight) == ("normal", 400) and "Last" not in font.name
        if missing and plain and (left := _lacking(font.fname, missing)) != missing:
            families.append(font.name)
            missing = left
    return families, missing
