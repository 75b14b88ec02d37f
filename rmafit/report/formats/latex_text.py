"""Any text as LaTeX that pdflatex prints with no extra package."""

import re
import unicodedata

from rmafit.errors import warn

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
        tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi
        Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)
_MATH = {
    "µ": "mu", "ς": "varsigma", "ϵ": "epsilon", "ϕ": "phi", "∆": "Delta", "±": "pm", "∓": "mp",
    "×": "times", "÷": "div", "·": "cdot", "⋅": "cdot", "≤": "leq", "≥": "geq", "≠": "neq",
    "≈": "approx", "~": "sim", "∼": "sim", "∞": "infty", "√": "surd", "∑": "Sigma", "∏": "Pi",
    "∂": "partial", "∝": "propto", "∈": "in", "→": "rightarrow", "←": "leftarrow", "ℓ": "ell",
    "↔": "leftrightarrow", "↑": "uparrow", "↓": "downarrow", "✓": "surd",
}  # fmt: skip
_REPLACEMENTS = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: f"$\\{name}$" for char, name in (_GREEK | _MATH).items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}",
    "−": "$-$", "°": r"$^\circ$", "′": "$'$", "″": "$''$", "⁄": "/", "\xa0": "~", "–": "--",
    "—": "---", "‐": "-", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}",
}  # fmt: skip
# LaTeX reads these from UTF-8 by itself, in its default font encoding.
_NATIVE = "ßæÆœŒøØłŁı¡¿§¶†‡•£€¥¢©®™‰"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        "`'^~=u.\"rHvdcc",
        strict=True,
    )
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
# A character with its accents.
_LETTER = re.compile(".[\u0300-\u036f]*")


def escape(text: str) -> str:
    """LaTeX that prints as `text`."""
    # Braces keep -- and '' from merging into one glyph.
    pieces = [_letter(letter) for letter in _LETTER.findall(unicodedata.normalize("NFC", text))]
    for i in range(len(pieces) - 1):
        if pieces[i] == pieces[i + 1] and pieces[i] in ("-", "'", ","):
            pieces[i] += "{}"
    latex = "".join(pieces)
    for command in _SCRIPTS.values():
        run = re.compile(rf"({re.escape(command)}\{{[^{{}}]*)\}}{re.escape(command)}\{{")
        while run.search(latex):
            latex = run.sub(r"\1", latex)
    return latex


def _letter(letter: str) -> str:
    if letter in _REPLACEMENTS:
        return _REPLACEMENTS[letter]
    if letter.isascii() or letter in _NATIVE:
        return letter
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if accents and all(accent in _ACCENTS for accent in accents):
        latex = _letter(base)
        for accent in accents:
            latex = f"\\{_ACCENTS[accent]}{{{latex}}}"
        return latex
    plain = unicodedata.normalize("NFKC", letter)
    if plain != letter:
        script = _SCRIPTS.get(unicodedata.decomposition(letter[0]).partition(" ")[0])
        return f"{script}{{{escape(plain)}}}" if script else escape(plain)
    warn(
        "The table has characters that pdflatex cannot print, and will show as [U+...] codes. "
        "Rename them with labels=, or compile with XeLaTeX or LuaLaTeX and a font that has them."
    )
    codes = "".join(f"[U+{ord(char):04X}]" for char in letter)
    shown = _REPLACEMENTS.get(letter[0], letter[0]) + letter[1:]
    return rf"\ifdefined\Umathcode{{{shown}}}\else{{{codes}}}\fi{{}}"
