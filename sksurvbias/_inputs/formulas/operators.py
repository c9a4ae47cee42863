"""The operators whose meaning for columns in Python would surprise someone who writes a formula.

As in R, true values count as 1 in a sum, and &, | and ~ take columns of 0 and 1.
"""

import ast
from typing import Any

import numpy as np

from .errors import FormulaError

_BRACKETS = "Put each comparison in brackets, as in I((age > 60) & (stage == 2))."


def _kind(values: Any) -> str:
    """NumPy's letter for the type of some values, such as "b" for booleans."""
    return np.asarray(values).dtype.kind


def _as_number(values: Any) -> Any:
    """An operand of + or -. NumPy would take the sum of two booleans to mean that either is true."""
    if np.ndim(values) > 0 and _kind(values) == "b":
        return values.astype(float)
    return values


def _as_condition(values: Any) -> Any:
    """An operand of &, | or ~. A formula holds the boolean columns of X as floats."""
    if _kind(values) != "f":
        return values
    if not np.isin(values, (0, 1)).all():
        raise FormulaError(f"&, | and ~ take conditions, or columns of True and False or of 1 and 0. {_BRACKETS}")
    return values == 1


def _as_boolean(values: Any) -> Any:
    """An operand of ^, which in Python is exclusive or."""
    if _kind(values) != "b":
        raise FormulaError("^ is not a power in Python. Write a power as I(x ** 2).")
    return values


OPERATORS: dict[str, Any] = {"_as_number": _as_number, "_as_condition": _as_condition, "_as_boolean": _as_boolean}
# The function through which each operator's operands pass.
_CONVERSIONS: dict[type, str] = {
    ast.Add: "_as_number",
    ast.Sub: "_as_number",
    ast.USub: "_as_number",
    ast.BitAnd: "_as_condition",
    ast.BitOr: "_as_condition",
    ast.Invert: "_as_condition",
    ast.BitXor: "_as_boolean",
}


def _converted(operand: ast.expr, operator: ast.AST) -> ast.expr:
    """The code of an operand, inside any conversion that its operator needs."""
    if type(operator) not in _CONVERSIONS:
        return operand
    return ast.Call(ast.Name(_CONVERSIONS[type(operator)], ast.Load()), args=[operand], keywords=[])


def _joins_a_value(node: ast.expr) -> bool:
    """Whether the code is an & or an | of which one side is a bare column or number, and so no comparison."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)):
        return False
    return any(
        isinstance(side, ast.Name | ast.Attribute | ast.Constant | ast.UnaryOp) for side in (node.left, node.right)
    )


def _lacks_brackets(comparison: ast.Compare) -> bool:
    """Whether a comparison is like a > 0 & b, which Python reads as a > (0 & b)."""
    # The tree keeps no brackets. But a side that has them does not start, or end, where the comparison does.
    *bare, last = comparison.comparators
    if comparison.left.col_offset == comparison.col_offset:
        bare.append(comparison.left)
    if last.end_col_offset == comparison.end_col_offset:
        bare.append(last)
    return any(_joins_a_value(side) for side in bare)


class _Converter(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return ast.BinOp(_converted(node.left, node.op), node.op, _converted(node.right, node.op))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        return ast.UnaryOp(node.op, _converted(node.operand, node.op))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if _lacks_brackets(node):
            raise FormulaError(f"Python takes & and | before a comparison. {_BRACKETS}")
        return self.generic_visit(node)


def with_operators_of_r(tree: ast.Expression) -> ast.Expression:
    """The syntax tree with each operand inside its conversion, which is one of the `OPERATORS`."""
    return _Converter().visit(tree)
