"""Find a closure from what the user gives: a name, a function, or a file of weights or of terms."""

import importlib
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from coarsegrain.closures import CLOSURES
from coarsegrain.closures.declaration import name_of
from coarsegrain.closures.kinds import Closure
from coarsegrain.closures.library import LIBRARY
from coarsegrain.closures.mom6 import ZB20, Mom6Options, mom6_closure
from coarsegrain.closures.network import read_network
from coarsegrain.closures.onnx import read_onnx
from coarsegrain.closures.validation import validate_closure
from coarsegrain.closures.weighted_sum import SUFFIXES, Term, read_terms, weighted_sum
from coarsegrain.errors import InputError, nearest
from coarsegrain.physics.targets import Equation

ENTRY_POINTS = "coarsegrain.closures"
SOURCE = "source"  # stands where a closure's name would, for regressions on the whole source
_WEIGHTS, _ONNX = (".nc", ".nc4", ".cdf"), ".onnx"
# The names that stand for several closures.
GROUPS: dict[str, Iterable[Closure]] = {"all": CLOSURES.values(), "library": LIBRARY.values()}
_BUILT_IN = {closure.name: closure for group in GROUPS.values() for closure in group}


def find_closures(given: Iterable[Any], factors: Iterable[int] = (4,)) -> tuple[Closure, ...]:
    """The closures, each once. A user's own is tried at the factors at which it will be called."""
    found: dict[str, Closure] = {}
    for item in given:
        for closure in _find(item, tuple(factors), found):
            if found.setdefault(closure.name, closure).identity != closure.identity:
                raise InputError(
                    f"Two closures are named '{closure.name}'. Give the functions or files different names."
                )
    return tuple(found.values())


def names_file(text: str) -> bool:
    """True if a closure's text is the path of a file, with any options after it."""
    return _without_options(text)[0].lower().endswith((*_WEIGHTS, _ONNX, *SUFFIXES))


def names_code(text: str) -> bool:
    """True if a closure's text is module:function, which only a flag or a Python argument may give."""
    return ":" in text and not names_file(text)


def _without_options(text: str) -> tuple[str, list[str]]:
    name, *options = re.split(r"\+(?=\s*[A-Za-z_]+\s*=[^/\\]*$)", text)
    return name.strip(), options


def _find(item: Any, factors: Sequence[int], earlier: Mapping[str, Closure]) -> Iterable[Closure]:
    """`earlier` holds the closures given before this one, which a file of terms may name."""
    if callable(item):
        return validate_closure(_own_name(name_of(item)), item, factors)
    name, options = _without_options(str(item))
    key = name.lower().replace("-", "_")
    if options and key != ZB20 and not key.endswith((*_WEIGHTS, _ONNX)):
        raise InputError(f"The closure '{name}' takes no options. Only mom6_zb20 and networks in files do.")
    if names_file(name):
        path = os.path.expanduser(name)
        reference = "+".join([os.path.abspath(path), *options])
        return [replace(one, reference=reference) for one in _from_file(path, options, factors, earlier)]
    if key == ZB20:
        return [replace(mom6_closure(ZB20, Mom6Options.parse(options)), reference="+".join([ZB20, *options]))]
    if names_code(name):
        return validate_closure(_own_name(name.rpartition(":")[2]), _imported(name), factors)
    if key in GROUPS or key in _BUILT_IN:
        return GROUPS.get(key) or [_BUILT_IN[key]]
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        known = [*_BUILT_IN, ZB20, *GROUPS, *installed.names]
        raise InputError(f"There is no closure '{name}'. {nearest(name, known)}")
    closures = validate_closure(_own_name(name), _imported(installed[name].value), factors)
    return [replace(closure, reference=name) for closure in closures]


def _from_file(
    path: str, options: list[str], factors: Sequence[int], earlier: Mapping[str, Closure]
) -> Iterable[Closure]:
    stem, suffix = os.path.splitext(os.path.basename(path))
    name = _own_name(stem)
    if suffix.lower() in _WEIGHTS:
        return [mom6_closure(name, Mom6Options.parse(options), read_network(path))]
    if suffix.lower() == _ONNX:
        pairs = (option.partition("=") for option in options)
        network, declared = read_onnx(path, {key.strip().lower(): value for key, _, value in pairs})
        return validate_closure(name, network, factors, declared)
    coefficients, fit = read_terms(path)
    return [weighted_sum(name, [_term(path, *term, factors, earlier) for term in coefficients.items()], fit)]


def _term(
    path: str, text: str, coefficient: float, factors: Sequence[int], earlier: Mapping[str, Closure]
) -> Term:
    """One term of the sum in a file. The path of a network is relative to that file."""
    if names_code(text):
        raise InputError(
            f"{path} names the function '{text}', but a file never imports code. Install the function as an entry "
            "point and give its name, or export it as an ONNX file."
        )
    if text.lower().endswith(SUFFIXES) or text.strip().lower() in GROUPS:
        raise InputError(
            f"{path}: '{text}' is not one closure. List its terms one by one, each with its coefficient."
        )
    beside = os.path.join(os.path.dirname(path), os.path.expanduser(text))
    try:
        closure, *_ = (
            [earlier[text]] if text in earlier else _find(beside if names_file(text) else text, factors, {})
        )
    except InputError as error:
        remedy = " If it is a function of your own, give that to --closure before the file."
        raise InputError(f"{path}: {error}{remedy * ('no closure' in str(error))}") from None
    if closure.forces is not Equation.MOMENTUM:
        raise InputError(
            f"{path}: {closure.name} does not force momentum, so it cannot be a term. Leave it out."
        )
    return closure, coefficient


def _imported(reference: str) -> Any:
    module, _, function = reference.rpartition(":")
    folder, module = os.path.split(os.path.expanduser(module.removesuffix(".py")))
    sys.path.insert(0, place := os.path.abspath(folder))  # a command's path does not hold the current folder
    try:
        loaded = importlib.import_module(module)
        found = getattr(loaded, function)
    except Exception as error:
        raise InputError(
            f"Cannot load the closure '{reference}': {type(error).__name__}: {error}. Write module:function, "
            "for a module that is installed or lies in the current folder."
        ) from error
    finally:
        sys.path.remove(place)
    # Python imports a name only once, and would return an earlier module of this name from any other folder.
    stem, file = os.path.join(place, *module.split(".")), getattr(loaded, "__file__", None) or ""
    wanted = [os.path.realpath(stem + end) for end in (".py", "/__init__.py") if os.path.isfile(stem + end)]
    if (wanted or folder) and os.path.realpath(file) not in wanted:
        raise InputError(
            f"Cannot load the closure '{reference}', because the name '{module}' already stands for {file or loaded}. "
            "Check the path, and give each file of closures a name that no other module has."
        )
    return found


def _own_name(text: str) -> str:
    name = re.sub(r"\W+", "_", text).strip("_") or "closure"
    if name.lower() in (*CLOSURES, SOURCE):
        raise InputError(f"The name '{name}' is taken by coarsegrain. Give your closure another name.")
    return name
