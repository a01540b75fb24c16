"""Write docs/python-reference.md from the docstrings of the public API.

python docs/scripts/python_reference.py
"""

import inspect
import re
from pathlib import Path
from typing import Any

import sweep

PAGE = Path(__file__).parents[1] / "python-reference.md"
HEADING = """# Python reference

`docs/scripts/python_reference.py` writes this page from the docstrings. `help(sweep.NAME)` also
shows an example of each. [From Python](python.md) has the rules that they share.
"""
SECTION_TITLE = re.compile(r"^(Args|Attributes|Returns|Yields|Raises|Example):\n", re.MULTILINE)


def reference() -> str:
    """The whole page: the functions first, then the classes."""
    names = sorted(sweep.__all__, key=lambda name: (name[0].isupper(), name))
    explained: dict[str, str] = {}
    entries = [_entry(name, getattr(sweep, name), explained) for name in _launch_first(names)]
    return "\n".join([HEADING, *entries])


def _launch_first(names: list[str]) -> list[str]:
    """Many functions share its arguments, which are then explained only there."""
    return ["launch", *(name for name in names if name != "launch")]


def _entry(name: str, public: Any, explained: dict[str, str]) -> str:
    """Markdown for one name. `explained` says under which name each argument's text first stood."""
    introduction, *parts = SECTION_TITLE.split(inspect.cleandoc(public.__doc__) + "\n")
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    blocks = [f"## {name}"]
    if not inspect.isclass(public):
        blocks.append(f"`sweep.{name}{_signature(public)}`")
    blocks.append(_markdown(introduction.strip()))

    lines = []
    repeated: dict[str, list[str]] = {}
    for argument, text in _items(sections.get("Args") or sections.get("Attributes", "")):
        first = explained.setdefault(f"{argument}: {text}", name)
        if first == name:
            lines.append(f"- `{argument}`: {_markdown(text)}")
        else:
            repeated.setdefault(first, []).append(f"`{argument}`")
    for first, arguments in repeated.items():
        lines.append(f"- {', '.join(arguments)}: as in [{first}](#{first.lower()}).")
    if lines:
        blocks.append("\n".join(lines))
    for title in ("Returns", "Yields", "Raises"):
        if title in sections:
            blocks.append(f"**{title}:** {_markdown(' '.join(sections[title].split()))}")
    return "\n\n".join(blocks) + "\n"


def _signature(function: Any) -> str:
    """Without the annotations, which are long."""
    parameters = inspect.signature(function).parameters.values()
    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(plain))


def _items(section: str) -> list[tuple[str, str]]:
    """The names and texts under `Args:`. A text goes on in the lines that are indented further."""
    items = []
    for item in re.split(r"^    (?=\S)", section, flags=re.MULTILINE)[1:]:
        name, _, text = item.partition(":")
        items.append((name, " ".join(text.split())))
    return items


def _markdown(text: str) -> str:
    """Escape the asterisks outside code, as in a pattern of file names."""
    pieces = re.split(r"(`[^`]*`)", text)
    return "".join(
        piece if piece.startswith("`") else piece.replace("*", r"\*") for piece in pieces
    )


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
