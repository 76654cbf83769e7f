"""Generate docstrings, the typed keywords and the reference page from the declarations.

    python -m coarsegrain.settings.reference

rewrites the last two in a checkout. A test fails while they are out of date.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from coarsegrain.settings.commands import COMMANDS, DATA, RunSettings
from coarsegrain.settings.declaration import Setting

Function = TypeVar("Function", bound=Callable[..., Any])
_NOTICE = "Written from the declarations by `python -m coarsegrain.settings.reference`. Edit those, not this."
_ARGUMENTS = {
    "source": "source : Flow, path, URL or xarray.Dataset\n    The input: a flow, or anything that `open` takes.",
    "out": "out : path or URL, optional\n"
    "    The folder for the stores and the report. Repeating the call resumes an interrupted run there.\n"
    "    Without it, the result lasts until Python exits unless you `save` it, and has no report by default.",
}

# The keywords of each Python function. `out` is a parameter of its own.
KEYWORDS = {
    "Source": [one for section in DATA.values() for one in section],
    "Output": [one for one in RunSettings.declared() if one.name != "out"],
    **{
        name.title(): [one for one in command.settings if one.name != "out"]
        for name, command in COMMANDS.items()
        if command.science
    },
}


class _Annotation(str):
    def __repr__(self) -> str:
        return str(self)


def with_keywords(name: str) -> Callable[[Function], Function]:
    """List the settings in a function's signature in place of `**settings`, and in its docstring at `{settings}`.

    In the docstring, `{source}` and `{out}` stand for the descriptions of those two arguments.
    """

    def describe(function: Function) -> Function:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        parameters = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        entries = []
        for one in KEYWORDS[name]:
            annotation = _Annotation(_annotation(one))
            parameters.append(
                inspect.Parameter(one.name, keyword, default=one.default, annotation=annotation)
            )
            entries += [f"{one.name} : {one.kind.accepts}, optional"]
            entries += textwrap.wrap(one.description, 100, initial_indent="    ", subsequent_indent="    ")
        parts = {**_ARGUMENTS, "settings": "\n".join(entries)}
        text = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = re.sub(r"\{(source|out|settings)\}", lambda name: parts[name[1]], text)
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return function

    return describe


def _annotation(one: Setting) -> str:
    return "Any" if one.kind.accepts == "Any" else f"{one.kind.accepts} | None"


def typed_keywords() -> str:
    lines = [f'"""The keywords of the Python functions, for editors and type checkers.\n\n{_NOTICE}\n"""\n']
    lines += ["import os", "from collections.abc import Callable, Iterable, Mapping"]
    lines += ["from typing import Any, TypedDict"]
    for name, settings in KEYWORDS.items():
        bases = [
            base for base in ("Source", "Output") if base != name and set(KEYWORDS[base]) <= set(settings)
        ]
        parents = ", ".join(f"{base}Keywords" for base in bases) or "TypedDict"
        lines += [f"\n\nclass {name}Keywords({parents}, total=False):"]
        own = [one for one in settings if not any(one in KEYWORDS[base] for base in bases)]
        lines += [f"    {one.name}: {_annotation(one)}" for one in own]
    return "\n".join(lines) + "\n"


def page() -> str:
    lines = [f"<!-- {_NOTICE} -->", "# Settings", ""]
    lines += [
        "Each setting is a flag, a pipeline key and a Python keyword. [Commands](commands.md) explains the syntax."
    ]
    sections = {
        title: section for command in COMMANDS.values() for title, section in command.sections.items()
    }
    described: set[Setting] = set()
    for title, section in sections.items():
        users = ", ".join(f"`{name}`" for name, command in COMMANDS.items() if title in command.sections)
        repeated = ", ".join(f"`--{one.spelling}`" for one in section if one in described)
        lines += ["", f"## {title}", "", f"For {users}." + f" See above for {repeated}." * bool(repeated)]
        if own := [one for one in section if one not in described]:
            lines += ["", *_table(own)]
        described.update(section)
    return "\n".join(lines) + "\n"


def _table(section: Iterable[Setting]) -> list[str]:
    rows = [("Flag", "Meaning", "Default"), ("---",) * 3]
    for one in section:
        usage = f"`{one.usage}`" if one.is_flag else f"`{one.name}` (no flag)"
        rows.append((usage, one.help, one.otherwise or ("off" if one.value is None else "")))
    return ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]


FILES = {"coarsegrain/settings/keywords.py": typed_keywords, "docs/settings.md": page}

if __name__ == "__main__":
    for path, write in FILES.items():
        Path(path).write_text(write(), encoding="utf-8")
