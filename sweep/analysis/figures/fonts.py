"""Text in figures: finding fonts for its characters, and breaking it to fit a width."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from functools import cache
from weakref import WeakKeyDictionary

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from sweep.messages import notify

POINTS_PER_INCH = 72
REGULAR_WEIGHT = 400
MAX_NAMED_CHARACTERS = 20  # in the note on characters that no font has
WIDTH_ALLOWANCE = 1.06  # rendered text is a little wider than its outlines
FORMULA = re.compile(r"(?<!\\)\$.+?(?<!\\)\$")  # between dollar signs that are not escaped

# For each figure, the characters that the user has been told of.
_reported: WeakKeyDictionary[Figure, set[str]] = WeakKeyDictionary()


def find_glyphs(figure: Figure) -> None:
    """Give other fonts to text that its own font lacks, and say once what no font has."""
    unavailable: set[str] = set()
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        characters = text.get_text().replace("\n", "")
        missing = _missing_from(findfont(text.get_fontproperties()), characters)
        if missing:
            families, still_missing = _fallback_fonts(missing)
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
            unavailable |= still_missing

    unreported = unavailable - _reported.setdefault(figure, set())
    if unreported:
        _reported[figure] |= unreported
        examples = "".join(sorted(unreported))[:MAX_NAMED_CHARACTERS]
        notify(
            f"Note: no font that Matplotlib knows has {examples}, so the figure shows boxes "
            "there. Install one, such as Noto Sans for that script, and delete Matplotlib's "
            "cache folder."
        )


def _missing_from(font_path: str, characters: Iterable[str]) -> frozenset[str]:
    try:
        font = FT2Font(font_path)
    except (OSError, RuntimeError):  # it was removed since Matplotlib listed it
        return frozenset(characters)
    return frozenset(one for one in characters if not font.get_char_index(ord(one)))


@cache
def _fallback_fonts(missing: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Return installed families that have some of the characters, and those that none has."""
    families = []
    for font in sorted(fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        if not missing:
            break
        is_regular = font.style == "normal" and font.weight == REGULAR_WEIGHT
        has_only_boxes = "Last" in font.name  # the Last Resort font
        if is_regular and not has_only_boxes:
            still_missing = _missing_from(font.fname, missing)
            if still_missing != missing:
                families.append(font.name)
                missing = still_missing
    return families, missing


def text_width(text: str, size: float) -> float:
    """Estimate the width in inches of the longest line of a text of `size` points."""
    widths = []
    for line in text.split("\n"):
        # The commands of a formula take no room, apart from the one symbol that each stands for.
        line = FORMULA.sub(lambda formula: _symbols_of(formula[0]), line)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # `find_glyphs` tells of missing characters
            points, _, _ = text_to_path.get_text_width_height_descent(
                line, FontProperties(size=size), ismath=False
            )
        # An East Asian character is wider than the box that stands for it in this font.
        wide = sum(unicodedata.east_asian_width(character) in "WF" for character in line)
        widths.append(points + 0.5 * size * wide)
    return WIDTH_ALLOWANCE * max(widths) / POINTS_PER_INCH


def _symbols_of(formula: str) -> str:
    return re.sub(r"[${}^_]", "", re.sub(r"\\[A-Za-z]+", "n", formula))


def wrapped(text: str, size: float, width: float) -> str:
    """Break a text of `size` points into lines of at most `width` inches.

    Lines break at spaces, and inside a word only if it is too long for a line. Formulas stay whole.
    """
    if text_width(text, size) <= width:
        return text
    lines = []
    for paragraph in text.split("\n"):
        line = ""
        for word in re.findall(rf"(?:{FORMULA.pattern}|\S)+ *", paragraph):
            pieces = [word]
            if text_width(word.rstrip(), size) > width:
                pieces = re.findall(rf"{FORMULA.pattern}|\\\$|.", word)
            for piece in pieces:
                if line and text_width((line + piece).rstrip(), size) > width:
                    lines.append(line.rstrip())
                    line = ""
                line += piece
        lines.append(line.rstrip())
    return "\n".join(lines)
