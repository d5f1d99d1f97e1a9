"""A table as plain text, Markdown, LaTeX, HTML and CSV. In each, a user's text stays text."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
import orjson
import pandas as pd

from ...support.console import printable
from .layout import GAP, Part, Table, fitted, one_line

_TEXT_SIGNS = 100
_LATEX_SIGNS = 72  # of \scriptsize, across one column of a two-column paper
_LATEX_LINES = 40  # that fit on a page beside a caption and notes
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΞΠΣΦΨΩΛ"  # those that LaTeX has a command for
_NUMBER = re.compile(r"-[\d.]+(e[+-]?\d+)?")  # as text, among the values of a swept key that may be `none`
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "²": r"\textsuperscript{2}",
    "[": "{[}",  # these two would be read as part of the \\ before them
    "*": "{*}",
}


def _text_lines(part: Part) -> list[str]:
    def aligned(cells: list[str]) -> str:
        padded = [(str.ljust if i < part.labels else str.rjust)(cell, part.widths[i]) for i, cell in enumerate(cells)]
        return GAP.join(padded).rstrip()

    rule = "-" * len(GAP.join(" " * width for width in part.widths))
    return [
        *map(aligned, part.header),
        rule,
        *(line if isinstance(line, str) else aligned(line) for line in part.lines),
    ]


def as_text(tables: Sequence[Table]) -> str:
    """For a terminal of 100 columns."""
    blocks = []
    for table in tables:
        title = textwrap.fill(one_line(table.title), _TEXT_SIGNS)
        body = "\n\n".join("\n".join(_text_lines(part)) for part in fitted(table, _TEXT_SIGNS))
        bullet = textwrap.TextWrapper(_TEXT_SIGNS, initial_indent="* ", subsequent_indent="  ", break_on_hyphens=False)
        blocks.append("\n".join([title, body, *(bullet.fill(one_line(note)) for note in table.notes)]) + "\n")
    return "\n".join(blocks)


def markdown_text(text: str) -> str:
    """An underscore inside a word, and a bracket that opens no link, mean nothing and stay readable."""
    escaped = re.sub(r"[\\`*|#]|(?<![^\W_])_|_(?![^\W_])|(?<=\])[(\[:]", r"\\\g<0>", one_line(text))
    return html.escape(escaped, quote=False).replace("$", "&#36;").replace("~", "&#126;")


def as_markdown(tables: Sequence[Table]) -> str:
    """As pipe tables, each under its title and above its notes."""
    blocks = []
    for table in tables:
        header, *rows = ([markdown_text(cell) for cell in line] for line in (table.header, *table.rows))
        rule = ["---" if i < table.labels else "---:" for i in range(len(header))]
        blocks.append(f"**{markdown_text(table.title)}**")
        blocks.append("\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *rows)))
        if table.notes:
            blocks.append("\n".join(f"- {markdown_text(note)}" for note in table.notes))
    return "\n\n".join(blocks) + "\n"


def _latex_sign(sign: str) -> str:
    """What pdfLaTeX has no glyph for is spelled in ASCII, since it would stop there."""
    if sign in _GREEK:
        name = unicodedata.name(sign).split()[-1].replace("LAMDA", "LAMBDA")
        return rf"\ensuremath{{\{name.lower() if sign.islower() else name.title()}}}"
    return "".join(_LATEX.get(each, each) for each in printable(sign, "latin-1"))


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_sign, one_line(text))))


def _breakable(text: str) -> str:
    """As `latex_text`, for a paragraph: a line may end within a long word, such as a path."""
    return r"\hfil\penalty0\hfilneg{}".join(map(latex_text, re.split(r"(?<=\S{20}[/,])(?=\S)", text)))


def _tabular(part: Part) -> list[str]:
    """It is scaled down only where wide letters make it pass the column's width."""

    def row(line: list[str] | str) -> str:
        if isinstance(line, str):
            return rf"\multicolumn{{{len(part.widths)}}}{{@{{}}l}}{{\itshape {latex_text(line)}}} \\"
        return " & ".join(map(latex_text, line)) + r" \\"

    columns = "l" * part.labels + "r" * (len(part.widths) - part.labels)
    return [
        r"\smallskip\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        *(r"\toprule", *map(row, part.header), r"\midrule", *map(row, part.lines), r"\bottomrule"),
        r"\end{tabular}}\par",
    ]


def _pages(table: Table) -> Iterator[Table]:
    """The table in pieces that each fit on a page. The last has the notes."""
    lines = sum(len(part.lines) for part in fitted(table, _LATEX_SIGNS))
    count = max(len(table.rows) * _LATEX_LINES // lines, 1)
    for first in range(0, len(table.rows), count):
        title = table.title + " (continued)" * bool(first)
        notes = table.notes if first + count >= len(table.rows) else []
        yield Table(title, table.header, table.rows[first : first + count], table.labels, notes)


def as_latex(tables: Sequence[Table]) -> str:
    """As booktabs tables for one column of a two-column paper."""
    lines = [r"% Needs \usepackage{booktabs,graphicx} and \usepackage[T1]{fontenc}."]
    for page in (page for table in tables for page in _pages(table)):
        lines += [r"\begin{table}", rf"\caption{{{_breakable(page.title)}}}"]
        lines += [r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
        lines += [line for part in fitted(page, _LATEX_SIGNS) for line in _tabular(part)]
        lines += [*(rf"\smallskip\raggedright {_breakable(note)}\par" for note in page.notes), r"\end{table}", ""]
    return "\n".join(lines)


def as_html(tables: Sequence[Table]) -> str:
    """As a part of the report's page."""

    def line(table: Table, tag: str, cells: list[str]) -> str:
        starts = [f'<{tag} class="label">' if i < table.labels else f"<{tag}>" for i in range(len(cells))]
        joined = "".join(f"{start}{html.escape(cell)}</{tag}>" for start, cell in zip(starts, cells, strict=True))
        return f"<tr>{joined}</tr>"

    parts = []
    for table in tables:
        head, body = line(table, "th", table.header), "\n".join(line(table, "td", row) for row in table.rows)
        parts.append(f"<h3>{html.escape(table.title)}</h3>")
        parts.append(f'<div class="wide"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>')
        if table.notes:
            parts.append(f'<ul class="notes">{"".join(f"<li>{html.escape(note)}</li>" for note in table.notes)}</ul>')
    return "\n".join(parts)


def _csv_cell(cell: object) -> str:
    text = str(cell)
    if isinstance(cell, str) and text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""')) if re.search('[",\n\r]', text) else text


def _csv_column(column: pd.Series) -> list[str]:
    """With many episodes, this is several times as fast as `to_csv`. A missing value is an empty cell."""
    if column.dtype == float and column.size and not np.isinf(column).any():
        # As `repr` does, orjson writes the fewest digits that read back exactly, in a tenth of the time.
        listed = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY).decode()
        return listed[1:-1].replace("null", "").split(",")
    codes, values = pd.factorize(column)  # each different value is spelled once, and a missing one has the code -1
    spell = repr if pd.api.types.is_numeric_dtype(column) else _csv_cell
    return np.array([*map(spell, values.tolist()), ""], object)[codes].tolist()


def as_csv(frame: pd.DataFrame, header: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    lines = [",".join(map(_csv_cell, frame.columns))] if header else []
    lines += map(",".join, zip(*(_csv_column(column) for _, column in frame.items()), strict=True))
    return "\n".join([*lines, ""])
