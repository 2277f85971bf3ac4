r"""Labels are plain text, with mathematics between ``\(`` and ``\)``. This writes them for each medium."""

import functools
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

from pinchcast.report import fonts

log = logging.getLogger("pinchcast")

_MATH = re.compile(r"\\\((.+?)\\\)")
_BREAK = "\u200b"  # between a backslash and a bracket that must not open mathematics
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {c: "{" + c + "}" for c in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
_LATEX |= {'"': "''"}
# What pdfLaTeX sets in any document: ASCII letters with one of these accents, and some other signs.
_SETTABLE = re.compile("[ -~]|[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
_SIGNS = "ßæÆœŒøØłŁı–—‘’“”…°µ²³½§†‡•©€£¡¿"
_ACCENTED = "\u017f"  # the last letter of Latin Extended-A
_SYMBOLS = {
    "−": "-", "±": r"\pm", "×": r"\times", "·": r"\cdot", "≤": r"\leq", "≥": r"\geq", "≪": r"\ll",
    "≫": r"\gg", "≈": r"\approx", "≠": r"\neq", "∞": r"\infty", "→": r"\to", "√": r"\surd", "∈": r"\in",
}  # fmt: skip
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"
_COMMAND = re.compile(r"\\(?:[A-Za-z]+|.)")
# Other spellings of commands that both matplotlib and LaTeX know.
_SYNONYMS = {
    r"\le": r"\leq", r"\ge": r"\geq", r"\bm": r"\boldsymbol", r"\textrm": r"\text", r"\mbox": r"\text",
    r"\tfrac": r"\frac", r"\lvert": r"\vert", r"\rvert": r"\vert", r"\lVert": r"\Vert", r"\rVert": r"\Vert",
    r"\land": r"\wedge", r"\lor": r"\vee", r"\lnot": r"\neg", r"\gets": r"\leftarrow",
    r"\degree": r"{^\circ}",
}  # fmt: skip
_SCRIPT = re.compile(r"([_^])\s*(\\[A-Za-z]+(?:\{(?:[^{}]|\{[^{}]*\})*\})*)")  # R_\max needs braces in LaTeX
# matplotlib accepts these, but LaTeX would stop, run a command in \text{}, or set another sign.
_NOT_FOR_LATEX = re.compile(
    r"&|\^\^|[^ -~]|\\text\s*\{[^}]*[\\^_{](?<!\\(?=[%#$]))|\\math(?:bb|cal)\s*\{[^}]*[^A-Z }]"
)


def literal(value: object) -> str:
    """A value that is never mathematics, whatever it holds."""
    return str(value).replace("\\(", f"\\{_BREAK}(")


def plain(label: str) -> str:
    """For the terminal, HTML and CSV: mathematics loses its backslashes."""
    return _write(label, str, lambda math: re.sub(r"\\(?:math\w+|text|[,;! ])?", "", math))


def for_matplotlib(label: str) -> str:
    """With matplotlib's dollar signs around the mathematics, and nowhere else."""
    return _typeset(label, lambda text: text.replace("$", r"\$"))


def for_latex(label: str) -> str:
    """For LaTeX, with the packages that ``latex_packages`` names."""
    return _typeset(label, lambda text: re.sub("-(?=-)", "-{}", "".join(map(_latex_character, text))))


def latex_packages(source: str, package: str) -> str:
    """The commands that load ``package``, and whatever else the labels in a LaTeX source may need."""
    needed = [package, "amsmath", "amssymb"]
    if r"\begin{pgfpicture}" in source:
        needed.append("pgf")
    return "".join(rf"\usepackage{{{name}}}" for name in needed)


def warn_of_missing_fonts(labels: Iterable[str]) -> None:
    """One warning for all the characters of a figure that cannot be drawn."""
    characters = dict.fromkeys(unicodedata.normalize("NFC", "".join(labels)))
    if missing := "".join(c for c in characters if not fonts.family_of(c)):
        log.warning(
            "No installed font has %s, so the figure shows ? instead. Install one that does.", missing
        )


def wrapped(label: str, fits: Callable[[str], bool]) -> list[str]:
    """The label as lines that fit. Mathematics is never split, and a word only if it fills a line."""
    if fits(label):
        return [label]
    lines = [""]
    for word in re.findall(rf"(?:{_MATH.pattern.replace('(.+?)', '.+?')}|\S)+", label):
        if fits(joined := f"{lines[-1]} {word}".strip()):
            lines[-1] = joined
        elif fits(word) or _MATH.search(word):
            lines.append(word)
        else:
            lines.append("")
            for character in word:
                if not fits(lines[-1] + character):
                    lines.append("")
                lines[-1] += character
    return [line for line in lines if line]


def _write(label: str, text: Callable[[str], str], math: Callable[[str], str]) -> str:
    parts = _MATH.split(label)
    return "".join(math(part) if i % 2 else text(part.replace(_BREAK, "")) for i, part in enumerate(parts))


def _typeset(label: str, text: Callable[[str], str]) -> str:
    drawable = "".join(c if fonts.family_of(c) else "?" for c in unicodedata.normalize("NFC", label))
    return _write(drawable, text, lambda math: _formula(math) or text(rf"\({math}\)"))


@functools.cache
def _formula(math: str) -> str | None:
    """Between dollars if both matplotlib and LaTeX can set it. No other command gets into the LaTeX files."""
    from matplotlib.mathtext import MathTextParser

    symbols = "".join(f"{{{symbol}}}" if (symbol := _symbol(c)) else c for c in math)
    symbols = _SCRIPT.sub(r"\1{\2}", _COMMAND.sub(lambda found: _SYNONYMS.get(found[0], found[0]), symbols))
    formula = "$" + re.sub(r"(?<!\\)([%#$])", r"\\\1", symbols) + "$"
    if re.fullmatch(r"[A-Za-z](_[a-z])?|10\^\{-?\d+\}", math):  # parsing is slow, and these are most of ours
        return formula
    try:
        if _NOT_FOR_LATEX.search(formula) or not shared_commands().issuperset(_COMMAND.findall(formula)):
            raise ValueError
        MathTextParser("path").parse(formula)
    except (ValueError, RecursionError):
        log.warning(
            r"\(%s\) is not mathematics that both matplotlib and LaTeX can set; it is shown as text.", math
        )
        return None
    return formula


@functools.cache
def shared_commands() -> set[str]:
    """The commands of mathematics that matplotlib knows, and LaTeX with amsmath and amssymb too."""
    return {"\\ ", *Path(__file__).with_name("math_commands.txt").read_text("utf-8").split()}


def _symbol(character: str) -> str | None:
    """The command for a sign or Greek letter, which pdfLaTeX cannot read as it stands."""
    if character in _GREEK_CAPITALS or ("α" <= character <= "ω" and character not in "ος"):
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return "\\" + (name.title() if character.isupper() else name.lower())
    return _SYMBOLS.get(character)


@functools.cache
def _latex_character(character: str) -> str:
    if symbol := _symbol(character):
        return f"${symbol}$"
    if character.isspace() or not character.isprintable():
        return " "
    letter = character <= _ACCENTED and _SETTABLE.fullmatch(unicodedata.normalize("NFD", character))
    if letter or character in _SIGNS:
        return _LATEX.get(character, character)
    return f"{{{fonts.outline(character)}}}"
