"""One variable of a formula, translated to Python with an alias for every name.

Names never reach Python's parser, so a column may be called anything at all.
"""

import ast
import keyword
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any, NamedTuple

import pandas as pd

from rmafit.design.frames import per_row
from rmafit.design.functions import CONSTANTS, CONTRASTS, FALLBACKS, FUNCTIONS
from rmafit.design.scope import Borrowed
from rmafit.design.tokens import BACKTICKS, Token, backticked, name_of, quote_name, spelling
from rmafit.errors import RmafitError, nearest

# Python's ** and its words for logic have the precedence of R's ^, &, | and !.
_R_SYMBOLS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_R_SYMBOLS |= {"%%": "%", "%/%": "//"}
_PLACES = {
    "offset": "be a term of its own, as in y ~ x + offset(z)",
    "Error": "be a term of its own, as in y ~ a + Error(subject / a)",
    "cbind": "be the whole left side, as in cbind(y1, y2) ~ x",
}


class Binding(NamedTuple):
    """What an alias stands for: an "input" with a value per row, a "listed" or a "borrowed"."""

    kind: str
    name: str


@dataclass(frozen=True, eq=False)
class Expression:
    """A variable: its `label` for output, its `text` in a formula, and its Python `source`.

    In the source, `_k` stands for `bindings[k]`.
    """

    label: str
    text: str
    source: str
    bindings: tuple[Binding, ...]
    borrowed: tuple[Borrowed, ...] = ()

    @property
    def key(self) -> tuple[str, tuple[Binding, ...]]:
        """Equal for expressions that differ only in spacing or quoting."""
        return self.source, self.bindings

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the columns, and of the user's arrays, that it reads."""
        return tuple(name for kind, name in self.bindings if kind == "input")

    @property
    def bare(self) -> bool:
        """Whether it is just one input."""
        return self.source == "_0" and self.bindings[0].kind == "input"


def column_expression(name: str) -> Expression:
    """The expression that reads one column."""
    return Expression(name, quote_name(name), "_0", (Binding("input", name),))


class Translator:
    """Translates expressions, and collects in `arrays` the user's values that run along the rows.

    With `scope=None`, only columns and the listed functions are known.
    """

    def __init__(
        self, columns: Collection[str], index: "pd.Index[Any]", scope: Mapping[str, Any] | None
    ) -> None:
        self.columns, self.index, self.scope = columns, index, scope
        self.arrays: dict[str, Any] = {}
        self._borrowed: dict[str, Borrowed] = {}

    def translate(self, tokens: Sequence[Token]) -> Expression:
        """The expression that the tokens spell."""
        text = spelling(tokens)
        if tokens[0].text == "{" and tokens[-1].text == "}":
            tokens = tokens[1:-1]
        tokens = _without_q(tokens)
        aliases: dict[Binding, int] = {}
        pieces = []
        for position, token in enumerate(tokens):
            after = tokens[position + 1].text if position + 1 < len(tokens) else ""
            name = name_of(token)
            is_word = keyword.iskeyword(name) and name not in self.columns
            if token.kind == "quoted" or (token.kind == "name" and after != "=" and not is_word):
                binding, attributes = self._resolve(name, token.kind == "quoted", after == "(")
                pieces.append(f"_{aliases.setdefault(binding, len(aliases))}{attributes}")
            elif token.text in ("#", "$", "%in%"):
                raise RmafitError(f"{text} uses {token.text}, which formulas lack. {BACKTICKS}")
            else:
                pieces.append(_R_SYMBOLS.get(token.text, token.text))
        source = " ".join(pieces)
        if source != "_0":
            try:
                ast.parse(source, mode="eval")
            except (SyntaxError, ValueError):
                raise RmafitError(f"{text} is not a valid expression. {BACKTICKS}") from None
        borrowed = tuple(self._borrowed[name] for kind, name in aliases if kind == "borrowed")
        label = next(iter(aliases)).name if source == "_0" and aliases else text
        expression = Expression(label, text, source, tuple(aliases), borrowed)
        if not expression.inputs:
            hint = nearest(label, self.columns) if source == "_0" else "Use a column in it."
            raise RmafitError(
                f"{text} is not a column, and has not one value for each row of the data. {hint}"
            )
        return expression

    def _resolve(self, name: str, quoted: bool, called: bool) -> tuple[Binding, str]:
        """What a name stands for, and the attributes that follow it."""
        if called and name in _PLACES:
            raise RmafitError(f"{name}() must {_PLACES[name]}.")
        # Position settles it when a column shares its name with a function.
        if not called and name in self.columns:
            return Binding("input", name), ""
        if name in (FUNCTIONS if called else CONTRASTS) and not self._redefined(name):
            return Binding("listed", name), ""
        if self.scope is not None:
            parts = [name] if quoted else name.split(".")
            for count in range(len(parts) - 1, 0, -1):
                # Methods and accessors only: x.size is far more likely a misspelt column.
                method = called or parts[count] in ("dt", "str", "cat", "values")
                if method and ".".join(parts[:count]) in self.columns:
                    return Binding("input", ".".join(parts[:count])), _dotted(parts[count:])
            root = unicodedata.normalize("NFKC", parts[0])  # as Python does to identifiers
            for scope in (self.scope, FALLBACKS):
                if root in scope and (root not in self.columns or called or root == "np"):
                    return self._borrow(root, scope[root]), _dotted(parts[1:])
        if not called and name in CONSTANTS:
            return Binding("listed", name), ""
        if called:
            known = "a listed function" if self.scope is None else "a known function"
            raise RmafitError(f"{name!r} in the formula is not {known}. {nearest(name, FUNCTIONS)}")
        awkward = not quoted and any(quote_name(column) != column for column in self.columns)
        raise RmafitError(
            f"The formula uses {name!r}, which is not a column of the data. "
            + nearest(name, self.columns)
            + f" {BACKTICKS}" * awkward
        )

    def _redefined(self, name: str) -> bool:
        """Whether the user wrote a function of this name, rather than merely imported one."""
        value = (self.scope or {}).get(name)
        home = (self.scope or {}).get("__name__")
        return isinstance(value, FunctionType) and value.__module__ == home

    def _borrow(self, name: str, value: object) -> Binding:
        if name not in self.arrays and name not in self._borrowed:
            rows = None if name in self.columns else per_row(value, self.index, repr(name))
            if rows is None:
                self._borrowed[name] = Borrowed(name, value)
            else:
                self.arrays[name] = rows
        return Binding("input" if name in self.arrays else "borrowed", name)


def _dotted(parts: Sequence[str]) -> str:
    return "".join("." + part for part in parts)


def _without_q(tokens: Sequence[Token]) -> list[Token]:
    """Turn statsmodels' Q("name") into a name in backticks."""
    result: list[Token] = []
    for token in tokens:
        result.append(token)
        if token.text == ")" and len(result) > 3:
            function, bracket, string = result[-4:-1]
            if (function.text, bracket.text, string.kind) == ("Q", "(", "string"):
                try:
                    name = ast.literal_eval(string.text)
                except (SyntaxError, ValueError):
                    name = string.text[1:-1]
                result[-4:] = [function._replace(kind="quoted", text=backticked(name))]
    return result
