"""Weights from the command line. ``--psi`` is parsed against a small grammar, never evaluated."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from xhfdb import psi
from xhfdb.cli.text import Refusal
from xhfdb.errors import HfdbError

_FUNCTIONS = ("band_power", "covariance", "semivariance", "spectral_distribution", "variance")
_CONSTANTS = {"inf": math.inf, "pi": math.pi}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
}
#: The options of ``xhfdb ci`` that `build_weights` reads.
WEIGHT_OPTIONS = ("semivariance", "covariance", "band", "psi")


def build_weights(options: Mapping[str, Any]) -> Any:
    """The ``psi`` argument of `hfdb_ci`; None for its default."""
    weights = []
    for name in ("semivariance", "covariance"):
        if lags := options.get(name):
            n_axes = max(map(len, lags))
            steps = zip(*([*lag, 0][:n_axes] for lag in lags), strict=True)
            weights.append(getattr(psi, name)(**dict(zip("xyz", map(list, steps), strict=False))))
    for short, long, units in options.get("band", ()):
        weights.append(psi.band_power(wavelength=(short, long), units=units))
    weights += map(parse_weight, options.get("psi", ()))
    return weights if len(weights) > 1 else next(iter(weights), None)


def parse_weight(text: str) -> psi.Weight:
    """A weight from text such as ``semivariance(x=1) - semivariance(y=1)``."""
    try:
        weight = _value(ast.parse(text.strip(), mode="eval").body)
    except HfdbError:
        raise
    except (SyntaxError, TypeError, ValueError, ArithmeticError, RecursionError, MemoryError):
        weight = None
    if not isinstance(weight, psi.Weight):
        raise Refusal(
            f"--psi {text!r} is not a weight. Call {', '.join(_FUNCTIONS)} with plain values, and "
            "add, subtract or scale them, as in 'semivariance(x=1) - semivariance(y=1)'."
        )
    return weight


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() | str() as value):
            return value
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return tuple(map(_value, items))
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(operand))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            sides = _value(left), _value(right)
            if not any(isinstance(side, str | tuple) for side in sides):
                return _OPERATORS[type(sign)](*sides)
        case ast.Call(
            func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="psi"), attr=name)
        ) if name in _FUNCTIONS and all(item.arg for item in node.keywords):
            keywords = {str(item.arg): _value(item.value) for item in node.keywords}
            return getattr(psi, name)(*map(_value, node.args), **keywords)
    raise SyntaxError
