"""Read a YAML file as people save it, into plain data. Nothing in it is ever imported or run."""

import codecs
import os
import re
from typing import Any

import yaml

from coarsegrain.errors import InputError

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 50
_TAG = "tag:yaml.org,2002:"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Loader(yaml.SafeLoader):
    """Types only what cannot be meant otherwise: 10:20, 010, no and 2012-01-02 all stay text."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012
    depth = 0
    values = 0
    scale = 1

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.values += 1
        if self.depth > MAX_DEPTH:
            raise yaml.YAMLError(f"it nests more than {MAX_DEPTH} deep")
        if self.values > self.scale * MAX_VALUES:
            raise OverflowError
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


for _kind, _pattern in (
    ("null", r"~|null|Null|NULL|"),
    ("bool", r"true|True|TRUE|false|False|FALSE"),
    ("int", r"[-+]?(0|[1-9][0-9]{0,99})"),
    ("float", r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)"),
    ("merge", r"<<"),
):
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"^(?:{_pattern})$"), None)


def load_yaml(path: str | os.PathLike[str]) -> dict[Any, Any]:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return parse_yaml(content, os.fspath(path))


def parse_yaml(content: bytes, name: str, scale: int = 1) -> dict[Any, Any]:
    """The mapping in a file's bytes, in `scale` times the limits. Messages quote no value: it may be a secret."""
    try:
        if len(content) > scale * MAX_BYTES:
            raise OverflowError
        # Text pasted from a page has no-break spaces where YAML needs plain ones.
        text = decode_text(content, name)
        loader = _Loader(re.sub(r"(?m)^[ \xa0]+|:\xa0", lambda match: match[0].replace("\xa0", " "), text))
        loader.scale = scale
        root = loader.get_single_node()
        if root is not None:
            _measure(root, {}, name, scale)
        data = None if root is None else loader.construct_document(root)
    except OverflowError:
        raise InputError(
            f"{name} is too large. The limit is {scale * MAX_BYTES // 10**6} MB and {scale * MAX_VALUES} values, "
            "with aliases expanded. Split it or shorten it."
        ) from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Indent with spaces, not tabs." if "\\t" in str(error.problem) else "Correct it there."
        cause = ", ".join(part for part in (error.context, error.problem) if part)
        raise InputError(f"{name}{line}: not valid YAML ({cause}). {remedy}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:
        is_of_yaml = isinstance(error, yaml.YAMLError)
        cause = str(error).splitlines()[0] if is_of_yaml else "a value does not fit its tag"
        raise InputError(f"{name} is not valid YAML: {cause}. Check that it is the right file.") from None
    if not isinstance(data, dict):
        found = "is empty" if data is None else "does not contain settings"
        raise InputError(f"{name} {found}. Write one 'name: value' on each line.")
    return data


def decode_text(content: bytes, name: str) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark. Code pages cannot be told apart."""
    encoding = next((known for mark, known in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: the text is not UTF-8 or UTF-16. Save it as UTF-8.") from None


def _measure(
    node: yaml.Node, sizes: dict[int, tuple[int, int] | None], name: str, scale: int
) -> tuple[int, int]:
    """Values and characters with aliases expanded, found without expanding them. Checks the keys too."""
    if id(node) in sizes:
        known = sizes[id(node)]
        if known is None:  # an alias to something that contains it
            raise OverflowError
        return known
    sizes[id(node)] = None
    if isinstance(node, yaml.ScalarNode):
        size = (1, len(node.value))
    else:
        children = node.value
        if isinstance(node, yaml.MappingNode):
            _refuse_repeated_keys(node, name)
            children = [child for pair in node.value for child in pair]
        parts = [_measure(child, sizes, name, scale) for child in children]
        size = (1 + sum(part[0] for part in parts), sum(part[1] for part in parts))
    if size[0] > scale * MAX_VALUES or size[1] > scale * MAX_BYTES:
        raise OverflowError
    sizes[id(node)] = size
    return size


def _refuse_repeated_keys(node: yaml.MappingNode, name: str) -> None:
    lines: dict[str, int] = {}
    for key, _ in node.value:
        if isinstance(key, yaml.ScalarNode) and key.tag != _TAG + "merge":
            line = key.start_mark.line + 1
            if key.value in lines:
                raise InputError(
                    f"{name}, line {line}: '{key.value}' is already set on line {lines[key.value]}. Keep one."
                )
            lines[key.value] = line
