"""Running an expression on rows of data, with R's arithmetic and a memory of the fit."""

import ast
import functools
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from rmafit.design.expression import Expression
from rmafit.design.frames import Mask, check_text, plain, row_listing
from rmafit.design.functions import CONSTANTS, FACTOR_MAKERS, FUNCTIONS, as_number
from rmafit.errors import RmafitError


def refuse_rows(bad: Mask, index: "pd.Index[Any]", label: str) -> None:
    """Refuse the rows where a variable has no usable value."""
    if bad.any():
        rows = index[np.flatnonzero(bad.reshape(len(index), -1).any(axis=1))]
        raise RmafitError(
            f"{label} is infinite or undefined in {row_listing(rows)}. Mend or drop those rows, "
            "or use a transformation that is defined for them."
        )


def _hook(name: str, *arguments: ast.expr) -> ast.Call:
    method = ast.Attribute(ast.Name("run", ast.Load()), name, ast.Load())
    return ast.Call(method, list(arguments), [])


class _Rewriter(ast.NodeTransformer):
    """Routes names, operands and calls through the methods of `_Run`."""

    def __init__(self, inputs: frozenset[str], makers: frozenset[str]) -> None:
        self.inputs, self.makers, self.calls = inputs, makers, 0

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return _hook("column", node) if node.id in self.inputs else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        hook = "base" if isinstance(node.op, ast.Pow) else "number"
        left, right = self.visit(node.left), self.visit(node.right)
        return ast.BinOp(_hook(hook, left), node.op, _hook("number", right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _hook("negation", self.visit(node.operand))
        return ast.UnaryOp(node.op, _hook("number", self.visit(node.operand)))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        hook = "both" if isinstance(node.op, ast.And) else "either"
        return _hook(hook, *map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        left, *others = (_hook("defined", self.visit(x)) for x in (node.left, *node.comparators))
        return ast.Compare(left, node.ops, list(others))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        first = node.args[0] if node.args else None
        self.generic_visit(node)
        if isinstance(first, ast.Name) and getattr(node.func, "id", None) in self.makers:
            node.args[0] = first  # as floats, long integer IDs would merge
        self.calls += 1
        call = _hook("call", ast.Constant(self.calls), node.func, *node.args)
        call.keywords = node.keywords
        return call


@functools.lru_cache(maxsize=256)
def _compile(source: str, inputs: frozenset[str], makers: frozenset[str]) -> Any:
    tree = _Rewriter(inputs, makers).visit(ast.parse(source, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


class _Run:
    """One evaluation. `memory` holds, by call, a transform's state or a summary such as a mean."""

    number = staticmethod(as_number)

    def __init__(
        self, label: str, index: "pd.Index[Any]", memory: dict[int, Any], fitting: bool
    ) -> None:
        self.label, self.index, self.memory, self.fitting = label, index, memory, fitting

    def column(self, value: Any) -> Any:
        return self._checked(as_number(value), np.isinf)

    def base(self, value: Any) -> Any:
        return np.float64(value) if isinstance(value, int | float) else as_number(value)

    def defined(self, value: Any) -> Any:
        # A comparison with NaN, such as log(-1) > 0, would quietly be false.
        return self._checked(value, np.isnan)

    def negation(self, value: Any) -> Any:
        return np.logical_not(self.defined(value))

    def both(self, *values: Any) -> Any:
        return functools.reduce(np.logical_and, map(self.defined, values))

    def either(self, *values: Any) -> Any:
        return functools.reduce(np.logical_or, map(self.defined, values))

    def call(self, number: int, function: Any, /, *args: Any, **options: Any) -> Any:
        if getattr(function, "__is_stateful_transform__", False):
            self._checked(args[0] if args else None, lambda x: ~np.isfinite(x))
            state = self.memory.setdefault(number, {})
            value = function(*map(as_number, args[:1]), *args[1:], **options, _state=state)
            value = getattr(value, "__wrapped__", value)
            if isinstance(value, dict):
                value = pd.DataFrame({key: np.asarray(part) for key, part in value.items()})
            return value.set_axis(self.index) if isinstance(value, pd.DataFrame) else value
        if number in self.memory:
            return self.memory[number]
        value = function(*args, **options)
        short = isinstance(value, np.ndarray) and value.shape[:1] != self.index.shape
        if self.fitting and (short or isinstance(value, Number)):
            self.memory[number] = value
        return value

    def _checked(self, value: Any, is_bad: Any) -> Any:
        if getattr(value, "dtype", None) == np.float64 and value.shape == self.index.shape:
            refuse_rows(is_bad(np.asarray(value)), self.index, self.label)
        return value


def evaluate(
    expression: Expression,
    inputs: Mapping[str, Any],
    index: "pd.Index[Any]",
    memory: dict[int, Any],
    fitting: bool,
) -> Any:
    """The value of an expression on complete rows. When `fitting`, `memory` is filled."""
    if expression.bare:
        return inputs[expression.inputs[0]]
    borrowed = {item.name: item.value for item in expression.borrowed}
    names: dict[str, Any] = {"run": _Run(expression.label, index, memory, fitting)}
    columns, makers = set(), set()
    for k, (kind, name) in enumerate(expression.bindings):
        if kind == "input":
            value = inputs[name]
            names[f"_{k}"] = plain(value) if isinstance(value, pd.Series) else value
            columns.add(f"_{k}")
        elif kind == "borrowed":
            names[f"_{k}"] = borrowed[name]
        else:
            names[f"_{k}"] = FUNCTIONS[name] if name in FUNCTIONS else CONSTANTS[name]
            makers |= {f"_{k}"} if name in FACTOR_MAKERS else set()
    try:
        with np.errstate(all="ignore"):  # the rows at fault are named afterwards
            return eval(_compile(expression.source, frozenset(columns), frozenset(makers)), names)
    except RmafitError:
        raise
    except Exception as error:  # a formula is code, and can raise anything
        for name in expression.inputs:
            if isinstance(inputs[name], pd.Series) and not makers:
                check_text(plain(inputs[name]), name)
        raise RmafitError(
            f"{expression.label} could not be computed: {str(error).rstrip('.')}. "
            "Check its arguments, and that the columns in it hold the right kind of value."
        ) from error
