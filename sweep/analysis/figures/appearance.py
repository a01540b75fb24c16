"""What a user asks of a figure's look: labels, scales and limits."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from matplotlib.mathtext import MathTextParser

from scenarios.errors import InputError, unknown
from sweep.analysis.figures.fonts import FORMULA
from sweep.analysis.figures.style import plain
from sweep.messages import printable
from sweep.parameters.items import split_items

SCALES = ("log", "linear", "db")

Ends = tuple[float | None, float | None]  # of an axis; None leaves an end as the data put it
GivenEnds = str | Sequence[float | None] | None
GivenLabels = Mapping[str, str] | Iterable[str] | str | None
FREE_ENDS: Ends = (None, None)


@dataclass(frozen=True, kw_only=True)
class Appearance:
    """The choices that change how a figure looks, but not which rows it shows."""

    cautious: bool = False
    title: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)  # by the name that they replace
    scales: Mapping[str, str] = field(default_factory=dict)  # by metric; else its usual one
    xscale: str | None = None
    xlim: Ends = FREE_ENDS
    ylim: Ends = FREE_ENDS

    def text(self, name: str, usual: str | None = None) -> str:
        """Return the user's label for `name`, or else its `usual` text, by default the name."""
        if name in self.labels:
            return self.labels[name]
        return plain(name if usual is None else usual)


def parse_ends(flag: str, given: GivenEnds) -> Ends:
    """Read the limits of an axis from "LOW,HIGH", "LOW:HIGH" or a pair. Either may be empty."""
    if given is None:
        return FREE_ENDS
    try:
        items = re.split("[,:]", given.replace("−", "-")) if isinstance(given, str) else given
        low, high = (None if item in (None, "") else float(item) for item in items)
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot read {flag} {given}. Write LOW,HIGH without a space or a unit, such as "
            f"{flag} 1e-4,1. Leave one of them out to keep that end as it is."
        ) from None
    if not all(end is None or math.isfinite(end) for end in (low, high)):
        raise InputError(f"{flag} {given} is not finite. Leave an end out to keep it as it is.")
    if low is not None and high is not None and low >= high:
        raise InputError(f"{flag} {given} is an empty range. Write the lower end first.")
    return low, high


def parse_scale(given: str) -> str:
    """Return the one of SCALES that is named, in any letter case."""
    if str(given).lower() not in SCALES:
        raise unknown("scale", str(given), SCALES)
    return given.lower()


def parse_scales(given: str | Iterable[str] | None, metrics: Sequence[str]) -> dict[str, str]:
    """Read one scale for all `metrics`, or one for each."""
    if given is None:
        return {}
    scales = [parse_scale(item) for item in split_items(given)]
    if len(scales) == 1:
        return dict.fromkeys(metrics, scales[0])
    if len(scales) != len(metrics):
        raise InputError(
            f"There are {len(scales)} scales for {', '.join(metrics)}. "
            "Give one --scale for all metrics, or one for each."
        )
    return dict(zip(metrics, scales, strict=True))


def parse_labels(given: GivenLabels, names: Mapping[str, str]) -> dict[str, str]:
    """Read labels from a mapping, or from texts of the form OLD=NEW.

    `names` maps all that can be labelled to its usual text. OLD may be either of the two.
    """
    spellings = {usual: name for name, usual in names.items()} | {name: name for name in names}
    if given is None:
        return {}
    if isinstance(given, Mapping):
        pairs = [(str(old), str(new)) for old, new in given.items()]
    else:
        texts = [given] if isinstance(given, str) else given
        pairs = [_split_label(text, spellings) for text in texts]
    labels = {}
    for old, new in pairs:
        if old not in spellings:
            error = unknown("name", old, names)
            raise InputError(f"The figure has nothing to label as {old}. {error}")
        labels[spellings[old]] = _with_formulas(new)
    return labels


def _split_label(text: str, known: Iterable[str]) -> tuple[str, str]:
    """Both sides may hold an equals sign, as in users=2=$U=2$, so the longest known OLD is used."""
    if "=" not in text:
        raise InputError(f"'{text}' is not a label. Write OLD=NEW, such as bi-isac=Proposed.")
    fitting = [old for old in known if text.startswith(f"{old}=")]
    old = max(fitting, key=len, default=text.partition("=")[0])
    return old, text.removeprefix(f"{old}=")


def _with_formulas(label: str) -> str:
    """Keep what stands between two dollar signs as a formula, and escape any other."""
    label = printable(label).replace("\n", " ")
    words = [plain(part.replace(r"\$", "$")) for part in FORMULA.split(label)]
    formulas = [*FORMULA.findall(label), ""]
    return "".join(part + formula for part, formula in zip(words, formulas, strict=True))


def unreadable_formula(labels: Iterable[str]) -> str | None:
    """Return the first formula that Matplotlib cannot draw, though LaTeX may."""
    for label in labels:
        for formula in FORMULA.findall(label):
            try:
                MathTextParser("path").parse(formula)
            except ValueError:
                return str(formula)
    return None
