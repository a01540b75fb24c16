"""The form of a text table of positions: its separator, its heading, its columns and its unit.

Layouts and lists of points are both read by way of `find_table`.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from scenarios.errors import InputError
from sweep.files.cells import (
    COMMENT_START,
    counts_up,
    has_three_numbers,
    is_number,
    is_row,
    split,
    uncommented,
    without_trailing_comment,
)
from sweep.files.headings import axes_named, axis_columns, name_and_unit
from sweep.files.units import in_metres, stated_unit

SAMPLE_LINES = 500  # from which a table's form is found
_SEPARATORS = "\t;| ,"  # among equally good ones, the first is taken
_TOTAL = re.compile(r"\W*(?:total|sum|mean|average|count)\b", re.I)
_HEADING_LABEL = re.compile(r"^(?:columns|fields|format):? ", re.I)
# A first cell that begins with # and may be a name: #1, or anything in quotes.
_HASH_NAME = re.compile(r'\s*(?:#\s?\d+|"#[^"]*")(?=[\s,;|])')
_QUOTED_FIRST_CELL = re.compile(r'\s*"[^"]*"')

BeginsRow = Callable[[str], bool]  # whether a first cell shows that its line is meant as a row


@contextmanager
def at_line(index: int) -> Iterator[None]:
    """Put the line, which `index` counts from 0, before the message of an error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"line {index + 1}: {error}") from None


@dataclass(kw_only=True)
class Table:
    """How to read the rows of a table."""

    separator: str = ","
    start: int = 0  # the index of the first row's line
    names: list[str] = field(default_factory=list)  # a heading for each column, or none at all
    columns: list[int]  # of x, y and z
    units: list[str] = field(default_factory=lambda: ["", "", ""])  # of those, as the heading says
    metres: list[float] = field(default_factory=lambda: [1.0, 1.0, 1.0])  # in the unit of each
    heading_lines: list[str] = field(default_factory=list)  # with the line of units, if any
    has_hash_names: bool = False  # whether a row may begin with a name such as #1
    notes: list[str] = field(default_factory=list)  # each follows the file's name

    def uncommented(self, line: str) -> str:
        """Return a line without its comment, which may be all of it."""
        if self.has_hash_names and _begins_with_hash_name(line):
            return without_trailing_comment(line)
        return uncommented(line)

    def cells(self, line: str) -> list[str]:
        """Return a line's cells; none for a comment."""
        return split(self.uncommented(line), self.separator)

    def coordinates(self, lines: Iterable[str]) -> list[str]:
        """Return all cells of `lines` that stand in the columns of x, y and z."""
        rows = map(self.cells, lines)
        return [row[column] for row in rows for column in self.columns if column < len(row)]

    def has_position(self, cells: Sequence[str]) -> bool:
        """Tell whether a row has numbers for x, y and z."""
        return all(column < len(cells) and is_number(cells[column]) for column in self.columns)

    def is_footer(self, line: str) -> bool:
        """Tell whether a line that no row follows is prose or a total, and not a faulty row."""
        cells = self.cells(line)
        if not cells or _TOTAL.match(line):
            return True
        has_coordinate = len(cells) > 2 and any(map(is_number, self.coordinates([line])))
        return not (has_coordinate or is_number(cells[0]) or is_row(cells))


def find_table(
    lines: Sequence[str], first_column: int = 0, begins_row: BeginsRow = lambda cell: False
) -> Table:
    """Find a table's form. A heading that is not understood is refused.

    Without a heading, x is in `first_column`, which counts from 0.
    """
    table = None
    if any(map(_begins_with_hash_name, lines)):
        with suppress(InputError):  # then those lines are comments
            table = _find_form(lines, first_column, begins_row, has_hash_names=True)
    if table is None or not _hash_names_are_rows(table, lines):
        table = _find_form(lines, first_column, begins_row, has_hash_names=False)
    _note_skipped_rows(table, lines, begins_row)
    return table


def find_unit(table: Table, lines: Iterable[tuple[int, str]]) -> None:
    """Set `table.metres`, from its heading or else from the prose among `lines`, by index."""
    default = ""
    if not all(table.units):
        titles: dict[int, str] = {}
        remarks: dict[int, str] = {}
        for index, line in lines:
            prose = titles if index < table.start else remarks
            if line in table.heading_lines:  # only what follows its last column is prose
                beyond = split(COMMENT_START.sub("", line), table.separator)[len(table.names) :]
                prose[index + 1] = " ".join(beyond)
            elif index < table.start or table.is_footer(line):
                prose[index + 1] = line
        default, notes = stated_unit(titles, remarks)
        table.notes += notes
    table.metres = in_metres(table.units, default)


def _begins_with_hash_name(line: str) -> bool:
    """Tell whether a line is a name such as #1 and a row's cells, be they sound or not."""
    name = _HASH_NAME.match(line)
    if name is None:
        return False
    rest = line[name.end() :]
    separators = re.findall(r"[\t,;|]", rest.rstrip("\t,;| "))
    return len(separators) >= 3 or sum(map(is_number, rest.split())) >= 2


def _hash_names_are_rows(table: Table, lines: Sequence[str]) -> bool:
    """Tell whether lines such as `#1,ap,0,2,2.5` are rows, and not rows that were commented out.

    They are if the first column holds names. Beside the names 1 and 2, #3 is a comment.
    """
    if not table.names or 0 in table.columns:
        return False
    hashed = []
    others = []
    for line in lines[table.start :]:
        if _begins_with_hash_name(line):
            hashed.append(table.cells(line))
        elif table.has_position(table.cells(line)):
            others.append(table.cells(line))
    has_full_row = any(len(cells) == len(table.names) for cells in hashed)
    return has_full_row and not any(cells[0].isdecimal() for cells in others)


def _note_skipped_rows(table: Table, lines: Sequence[str], begins_row: BeginsRow) -> None:
    """Note a comment such as `#north,ap,0,2,2.5`, since it may be a row with that name."""
    if not table.names or 0 in table.columns:
        return
    for index, line in enumerate(lines):
        if not re.match(r"\s*#\S", line) or table.uncommented(line):
            continue
        name, *others = split(line, table.separator)
        is_kind = begins_row(name[1:]) and not any(map(begins_row, others))
        if table.has_position([name, *others]) and not is_kind:
            table.notes.append(
                f"has a comment on line {index + 1}, which is skipped. If {name[:40]} is a name, "
                "remove its #."
            )
            return


def _find_form(
    lines: Sequence[str], first_column: int, begins_row: BeginsRow, has_hash_names: bool
) -> Table:
    """Find all of a table's form but the unit that its prose may state."""
    columns = [first_column, first_column + 1, first_column + 2]
    table = Table(columns=columns, has_hash_names=has_hash_names)
    bare = [table.uncommented(line) for line in lines]
    sample = [line for line in bare if line.strip()][:SAMPLE_LINES]
    table.separator = max(_SEPARATORS, key=lambda separator: _numeric_lines(sample, separator))
    table.start = _first_row(table, lines, begins_row)
    row_lines = {
        index: bare[index]
        for index in range(table.start, min(table.start + SAMPLE_LINES, len(lines)))
        if is_row(split(bare[index], table.separator))
    }
    if not row_lines:
        return table
    if table.separator == ",":
        _refuse_two_kinds_of_comma(row_lines)
    rows = [split(line, table.separator) for line in row_lines.values()]
    heading = _find_heading(lines[: table.start], table.separator, len(rows[0]))
    if heading is None:
        if _is_pandas_heading(rows):
            table.start += 1
            if not rows[0][0]:  # the index's column
                table.columns = [column + 1 for column in columns]
        return table
    index, names = heading
    with at_line(index):
        table.names = _align_heading(names, list(row_lines.values()), table.separator)
        table.columns = axis_columns(table.names)
        table.units = [name_and_unit(table.names[column])[1] for column in table.columns]
        table.heading_lines.append(lines[index])
        _read_below_heading(table, lines, index)
        # An unknown unit is refused here, with its line.
        in_metres([unit for unit in table.units if unit])
    return table


def _read_below_heading(table: Table, lines: Sequence[str], heading: int) -> None:
    """Between the heading and the first row, take a line of units, and stop at a faulty row."""
    for index in range(heading + 1, table.start):
        cells = table.cells(lines[index])
        if any(map(is_number, cells)) or "#" in table.uncommented(lines[index]):
            table.start = index
            return
        is_rule = set("".join(cells)) <= set("-=:")  # as in Markdown
        if len(cells) > max(table.columns) and not is_rule:
            below = [cells[column].strip("()[] ").lower() for column in table.columns]
            table.units = [own or other for own, other in zip(table.units, below, strict=True)]
            table.heading_lines.append(lines[index])


def _numeric_lines(lines: Sequence[str], separator: str) -> tuple[int, int]:
    """Count the lines that `separator` splits into at least three numbers, and at least two."""
    counts = [sum(map(is_number, split(line, separator))) for line in lines]
    return sum(count >= 3 for count in counts), sum(count >= 2 for count in counts)


def _refuse_two_kinds_of_comma(row_lines: dict[int, str]) -> None:
    """Refuse rows such as `0,5, 2, 2,5`, whose cells are parted by a comma and a space."""
    for index, line in row_lines.items():
        if '"' in line or not re.search(r"\d,\d", line):
            continue
        if sum(map(is_number, re.split(r"\s*,\s+", line.strip()))) >= 3:
            raise InputError(
                f"line {index + 1}: in '{line.strip()[:60]}', commas seem to mark both decimals "
                "and cells. Write decimals with a point."
            )


def _first_row(table: Table, lines: Sequence[str], begins_row: BeginsRow) -> int:
    """Return the index of the first row's line.

    A line with two numbers is a title if a heading follows, and otherwise a faulty row.
    """
    first = len(lines)
    for index, line in enumerate(lines):
        cells = table.cells(line)
        if is_row(cells) or (len(cells) > 1 and begins_row(cells[0])):
            first = min(first, index)
            if sum(map(is_number, cells)) > 2:
                break
        elif len(axes_named(split(COMMENT_START.sub("", line), table.separator))) == 3:
            first = len(lines)
    return first


def _is_pandas_heading(rows: Sequence[list[str]]) -> bool:
    """Tell whether the first row is the 0,1,2 with which pandas heads columns without names."""
    has_index = not rows[0][0]
    cells = rows[0][1:] if has_index else rows[0]
    if len(cells) < 3 or len(rows) < 2 or cells[0] != "0" or not counts_up(cells):
        return False
    return has_index or all(re.search("[.,e]", row[-1]) for row in rows[1:])


def _find_heading(above: Sequence[str], separator: str, width: int) -> tuple[int, list[str]] | None:
    """Return the index and the cells of the heading, for rows of `width` cells.

    It is the line that names the most axes, or else the last that has a word for each column.
    """
    candidates = []
    for index, line in enumerate(above):
        is_comment = bool(COMMENT_START.match(line))
        text = without_trailing_comment(_HEADING_LABEL.sub("", COMMENT_START.sub("", line)))
        # A heading may have another separator than the rows.
        splittings = [split(text, one) for one in (separator, *"\t;|, ")]
        cells = max(splittings, key=lambda cells: len(axes_named(cells)))
        if is_comment and len(cells) > width and not cells[0]:
            cells = cells[1:]
        if _may_be_heading(cells, separator, width, is_comment):
            rank = (len(axes_named(cells)), len(cells) == width, index)
            candidates.append((rank, index, cells))
    if not candidates:
        return None
    _, index, cells = max(candidates)
    return index, cells


def _may_be_heading(cells: list[str], separator: str, width: int, is_comment: bool) -> bool:
    axes = axes_named(cells)
    if len(axes) == 3 and not axes["x"] < axes["y"] < axes["z"]:
        return True  # even in a sentence, since to ignore that order would swap the axes
    is_sentence = is_comment and len(cells) > width + 1
    if len(axes) > 1 and not is_sentence:
        return True
    # A heading that names no axes is refused, so prose must not pass for one.
    lacks_one_name = len(cells) == width - 1 and separator != " "
    if len(cells) < 3 or any(map(is_number, cells)) or not (len(cells) == width or lacks_one_name):
        return False
    if is_comment or lacks_one_name:
        return bool(axes) or (separator != " " and " " not in "".join(cells))
    return True


def _align_heading(names: list[str], row_lines: list[str], separator: str) -> list[str]:
    """Return a name for each column. R and pandas give the column of row names no heading."""
    rows = [split(line, separator) for line in row_lines]
    width = len(rows[0])
    if width == len(names) + 1 and _has_row_names(names, row_lines, rows):
        return ["", *names]
    if width > len(names) and separator == ",":
        advice = "Write decimals with a point, and give every column a heading."
    elif width < len(names) and separator == " ":
        advice = "Use no spaces within a name, and give every column a heading."
    elif width == len(names) + 1 and looks_like_labels(rows):
        advice = "The first column may number the rows. Give every column a heading."
    else:
        return names
    raise InputError(
        f"the heading has {len(names)} columns, and the first row has {width}. {advice}"
    )


def _has_row_names(names: list[str], row_lines: list[str], rows: list[list[str]]) -> bool:
    """Tell whether the one column that has no heading is surely the first."""
    if counts_up([row[0] for row in rows]) or quotes_only_labels(row_lines[0]):
        return True
    columns = axis_columns(names)
    fits_as_it_is = all(is_number(rows[0][column]) for column in columns)
    fits_shifted = all(is_number(rows[0][column + 1]) for column in columns)
    return fits_shifted and not fits_as_it_is


def quotes_only_labels(line: str) -> bool:
    """Tell whether a row begins with a number in quotes, and has its other numbers without."""
    first = _QUOTED_FIRST_CELL.match(line)
    if not first or not first[0].strip(' \t"').isdecimal():
        return False
    return has_three_numbers(re.sub(r'"[^"]*"', " ", line))


def looks_like_labels(rows: Sequence[list[str]]) -> bool:
    """Tell whether the first column has only whole numbers, and the next ones have decimals."""
    if not all(row[0].isdecimal() for row in rows):
        return False
    return any(re.search(r"\d[.,]\d", cell) for row in rows for cell in row[1:])
