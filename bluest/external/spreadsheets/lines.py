"""From a file's bytes to lines and cells: encodings, quotes, delimiters and comments."""

import contextlib
import csv
import re
from collections.abc import Iterator, Sequence

from ...support import files
from ...support.errors import InputError
from .names import plain

CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "cp850", "cp437", "mac-roman"),
)
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
WHOLE = "\x1f"  # as a delimiter: a line is one cell

# No pattern here gives back what it has matched, so that reading takes linear time.
DITTO = r'(?:[,;\t|\r\n][^"]*+(?<=[,;\t|])|[,;\t|][^"]*+(?<=\n))"(?!")'  # two cells of one " each
QUOTES = rf'"(?!{DITTO})(?:[^"]++|"")*+"'
QUOTED = rf"(?<=[,;|]){QUOTES}(?= *+(?![^,;|\r\n]))|(?<!\S){QUOTES}(?![^\s,;|])"
LINE = re.compile(rf'((?:[^"\r\n]++|{QUOTED}|")*+)(?:\r\n?|\n|\Z)')
ERROR_CODE = r"#(?:N/A|NV|[A-Z/0]++[!?])(?:\s*+(?:[,;|]|$)|\s++[-\d])|#{3,}+[,;\t]"
COMMENT = re.compile(rf"\s*+(?!{ERROR_CODE})(?:[#%!]++|//)")
RULE = re.compile(r"\s*+[-=+|:_][-=+|:_\s]{2,}+")
BRACKETS = r"\([^()]*+\)|\[[^\[\]]*+\]"
VECTOR = re.compile(r"\(\s*+[^\s()]++\s++[^\s)]")  # as OpenFOAM writes it
SENTENCE = re.compile(r" (?:is|are|of|the|and|with|by|from|=) |\([-+.\de]++ ++[-+.\d]")
CAPTION = re.compile(r"[^\W\d][\w ]*+:\s")  # as in `# columns: lift drag`


def read_text(
    path: files.PathLike, encoding: str | None, expected: Sequence[str]
) -> tuple[str, str | None]:
    """And the code page, if it was guessed. The `expected` names tell one from another."""
    content, guess = files.read_bytes(path), None
    if content.startswith(WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text. Save the sheet as CSV.")
    if encoding is None and not files.is_unicode(content):
        telling = [plain(name).casefold() for name in expected if not name.isascii()]
        texts = {page: content[: 1 << 20].decode(page, "ignore").casefold() for page in CODE_PAGES}
        matches = {page: sum(name in text for name in telling) for page, text in texts.items()}
        encoding = max(CODE_PAGES, key=matches.__getitem__)
        guess = None if matches[encoding] else encoding
    return files.decode(content, path, encoding), guess


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Each with its number. A line goes on past a break that lies within quotes."""
    number = 1
    for match in LINE.finditer(text.replace("\ufeff", "").replace("\u200b", "")):
        line = match[1]
        yield number, line
        number += 1 + (line.count("\n") or line.count("\r"))


def uncommented(line: str) -> str:
    mark = COMMENT.match(line)
    return line[mark.end() :].lstrip(" ") if mark else line


def is_sentence(line: str, names: Sequence[str]) -> bool:
    """Its words are no header, even if there are as many of them as there are columns."""
    kept_whole = "|".join([r'"[^"]*+"', *map(re.escape, names)])
    return bool(SENTENCE.search(re.sub(kept_whole, "x", line, flags=re.IGNORECASE)))


def delimiter_of(line: str) -> str:
    bare = re.sub(rf'"[^"]*+"|{BRACKETS}', "", line)
    for mark in ";\t|":
        if mark in bare and not (mark == "\t" and VECTOR.search(line)):
            return mark
    return "," if "," in bare and not re.search(r"\d\s++[-+\d]", bare) else " "


def split(line: str, delimiter: str) -> list[str]:
    """Between spaces, each entry of a vector in brackets is a cell."""
    if delimiter == " ":
        if VECTOR.search(line):
            line = line.replace("(", " ").replace(")", " ")
        if '"' not in line:
            return line.split()
        return [cell.strip('"') for cell in re.findall(r'(?:"[^"]*+")++|\S++', line)]
    cells = line.split(delimiter)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return list(map(str.strip, cells))


def split_header(line: str, delimiter: str, names: Sequence[str] = ()) -> list[str]:
    """Between spaces, a unit stays with its name, and each of the `names` stays whole."""
    if delimiter != " ":
        return split(line, delimiter)
    known = "".join(rf"{re.escape(name)}(?![^\s(\[])|" for name in sorted(names, key=len)[::-1])
    cell = rf'(?:(?:"[^"]*+")++|{known}[^\s(\[]++|\S++)(?:\s*+(?:{BRACKETS}))*+'
    return [each.strip('"') for each in re.findall(cell, line, re.IGNORECASE)]
