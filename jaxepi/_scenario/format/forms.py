"""The keys of each kind, read from its constructor's source; and those of priors."""

import ast
import functools
from typing import Any, NamedTuple

from ..._models.catalogue import source


class Form(NamedTuple):
    """The arguments of one constructor, and the name of the method if it is one."""

    needed: tuple[str, ...]
    optional: tuple[str, ...]
    method: str | None

    @property
    def keys(self) -> tuple[str, ...]:
        return self.needed + self.optional


def _form(needed: str, optional: str = "") -> Form:
    return Form(tuple(needed.split()), tuple(optional.split()), None)


def _of_defaults(defaults: dict[str, Any], method: str | None = None) -> Form:
    needed = tuple(name for name, default in defaults.items() if default is None)
    return Form(needed, tuple(name for name in defaults if name not in needed), method)


def _of_function(node: ast.FunctionDef) -> Form:
    given = node.args
    names = [x.arg for x in (*given.args[not given.posonlyargs :], *given.kwonlyargs)]
    defaults = [*[None] * len(names), *given.defaults, *given.kw_defaults]
    method = None if node.name == "__init__" else node.name
    return _of_defaults(
        dict(zip(names, defaults[len(defaults) - len(names) :], strict=True)), method
    )


@functools.cache
def forms(kind: str) -> list[Form]:
    """The ways to build a class: its constructor, and any `from_` method."""
    classes = (x for x in ast.parse(source(kind)).body if isinstance(x, ast.ClassDef))
    body = next(x for x in classes if x.name == kind).body
    functions = [x for x in body if isinstance(x, ast.FunctionDef)]
    if made := [x for x in functions if x.name.startswith(("__init__", "from_"))]:
        return list(map(_of_function, made))
    fields = {ast.unparse(x.target): x.value for x in body if type(x) is ast.AnnAssign}
    return [_of_defaults({k: x for k, x in fields.items() if k[0] != "_"})]


PRIORS = {
    "Beta": _form("concentration1 concentration0"),
    "Cauchy": _form("", "loc scale"),
    "Exponential": _form("", "rate"),
    "Gamma": _form("concentration", "rate"),
    "HalfCauchy": _form("", "scale"),
    "HalfNormal": _form("", "scale"),
    "InverseGamma": _form("concentration", "rate"),
    "Laplace": _form("", "loc scale"),
    "LogNormal": _form("", "loc scale"),
    "LogUniform": _form("low high"),
    "Normal": _form("", "loc scale"),
    "StudentT": _form("df", "loc scale"),
    "TruncatedNormal": _form("", "loc scale low high"),
    "Uniform": _form("", "low high"),
    "Weibull": _form("scale concentration"),
}
