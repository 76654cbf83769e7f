"""Fill in the templates of an intake catalog. Unless it is trusted, they only place and format parameters."""

import datetime
import os
import re
from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, TemplateError, nodes

from coarsegrain.errors import InputError, nearest

MAX_CHARACTERS = 10_000_000  # in all of an entry's templates and the parameters put into them
TRUST = "If you trust the catalog, set --trust-catalog."


class _NotAllowed(InputError):
    """A template needs more than the expressions that are evaluated here."""


def literal(value: Any) -> Any:
    """Templates that give this very value: a brace that would begin a tag is written as an expression."""
    if isinstance(value, dict):
        return {name: literal(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [literal(item) for item in value]
    return re.sub(r"\{(?=[{%#])", "{{ '{' }}", value) if isinstance(value, str) else value


class Templates:
    """Jinja parses, but the few expressions that paths need are worked out here.

    Its sandbox sets no bound on time or memory: a line such as `{{ 'x' * 10**10 }}` passes.
    """

    def __init__(self, values: Mapping[str, Any], version: int, where: str, is_trusted: bool = False) -> None:
        self.values, self.version, self.where, self.is_trusted = values, version, where, is_trusted
        self.defined: dict[str, Any] = {}  # by `with` and `set`
        self.used_environment = False
        self.characters = 0

    def fill(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: self.fill(item) for name, item in value.items()}
        if isinstance(value, list):
            return [self.fill(item) for item in value]
        if not isinstance(value, str):
            return value
        self._count(value)
        try:
            return self._braces(value) if self.version == 2 else self._jinja(value)
        except _NotAllowed:
            if not (self.is_trusted and self.version == 1):
                raise
            return self._by_intake(value)
        except InputError:  # which is a ValueError too
            raise
        except (TemplateError, LookupError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{self.where}: a template cannot be filled in ({error}). Correct it.") from None

    def environment(self, name: str, default: str | None = None) -> str:
        self.used_environment = True
        if (value := os.environ.get(name, default)) is None:
            raise InputError(f"{self.where} needs the environment variable {name}. Set it.")
        return self._count(value)

    def check_use_of_environment(self, addresses: list[str], is_local: bool) -> None:
        """What goes into a URL is sent to its host, and is kept in the record of the run."""
        if not self.used_environment or self.is_trusted:
            return
        if any(re.search(r"(?<!file)(?<!:)://", address) for address in addresses):
            raise InputError(
                f"{self.where} puts an environment variable into a URL. Make it a parameter and set --parameters."
            )
        if not is_local:
            raise InputError(
                f"{self.where} reads environment variables, which only a local catalog may do. Use a local copy."
            )

    def _by_intake(self, text: str) -> str:
        from intake.catalog.utils import expand_templates

        try:
            for client in (False, True):
                text = expand_templates({"": text}, dict(self.values), client=client, getshell=True)[""]
        except Exception as error:
            raise InputError(f"{self.where}: a template cannot be filled in ({error}). Correct it.") from None
        return text

    def _parameter(self, name: str) -> Any:
        if name in self.defined:
            return self._count(self.defined[name])
        if name not in self.values:
            raise InputError(
                f"{self.where} uses '{name}', which is not a parameter. {nearest(name, self.values)}"
            )
        if self.values[name] is None:
            raise InputError(
                f"{self.where}: the parameter '{name}' has no default. Set --parameters {name}=VALUE."
            )
        if isinstance(self.values[name], list | dict):
            raise InputError(
                f"{self.where}: the parameter '{name}' holds several values. Set --parameters {name}=VALUE."
            )
        return self._count(self.values[name])

    def _count(self, value: Any) -> Any:
        self.characters += len(str(value))
        if self.characters > MAX_CHARACTERS:
            raise InputError(
                f"{self.where} is too large: its templates come to more than {MAX_CHARACTERS} characters. "
                "Name the files with a pattern."
            )
        return value

    def _braces(self, text: str) -> str:
        def fill(match: re.Match[str]) -> str:
            if variable := re.fullmatch(r"env\((\w+)\)", match[1]):
                return self.environment(variable[1])
            name, _, form = match[1].partition(":")
            if not name.isidentifier():
                raise self._refusal()
            return format(self._parameter(name), self._bounded(f"%{form}")[1:])

        return re.sub(r"\{([^{}]*)\}", fill, text)

    def _jinja(self, text: str) -> str:
        if "{" not in text:
            return text
        self.defined = {}
        return self._output(Environment().parse(text).body)

    def _output(self, body: list[nodes.Node]) -> str:
        pieces = []
        for statement in body:
            match statement:
                case nodes.Output(nodes=parts):
                    pieces += [str(self._evaluate(part)) for part in parts]
                case nodes.Assign(target=nodes.Name(name=name), node=value):
                    self.defined[name] = self._evaluate(value)
                case nodes.With(targets=targets, values=values, body=inner):
                    outer = self.defined
                    names = (getattr(target, "name", "") for target in targets)
                    self.defined = outer | dict(zip(names, map(self._evaluate, values), strict=True))
                    pieces.append(self._output(inner))
                    self.defined = outer
                case _:
                    raise self._refusal()
        return "".join(pieces)

    def _evaluate(self, node: nodes.Node | None) -> Any:
        match node:
            case nodes.TemplateData(data=value) | nodes.Const(value=value):
                return value
            case nodes.Name(name=name):
                return self._parameter(name)
            case nodes.Dict(items=items):
                return {self._evaluate(item.key): self._evaluate(item.value) for item in items}
            case nodes.Getitem(node=whole, arg=nodes.Slice(start=start, stop=stop, step=None)):
                ends = (None if end is None else self._evaluate(end) for end in (start, stop))
                return self._evaluate(whole)[slice(*ends)]
            case nodes.Getitem(node=whole, arg=key):
                return self._evaluate(whole)[self._evaluate(key)]
            case nodes.Concat(nodes=parts):
                return "".join(str(self._evaluate(part)) for part in parts)
            case nodes.Add(left=left, right=right):
                return self._evaluate(left) + self._evaluate(right)
            case nodes.Sub(left=left, right=right):
                return self._evaluate(left) - self._evaluate(right)
            case (
                nodes.Mod(left=form, right=argument) | nodes.Filter(name="format", node=form, args=[argument])
            ):
                return self._bounded(self._evaluate(form)) % self._evaluate(argument)
            case nodes.Filter(name="lower" | "upper" as name, node=text, args=[]):
                return getattr(str(self._evaluate(text)), name)()
            case nodes.Filter(name="int" | "string" as name, node=text, args=[]):
                return (int if name == "int" else str)(self._evaluate(text))
            case nodes.Call(node=nodes.Name(name="env" | "client_env"), args=[name, *default]) if (
                len(default) < 2
            ):
                variable = name.name if isinstance(name, nodes.Name) else self._evaluate(name)
                return self.environment(str(variable), *(str(self._evaluate(item)) for item in default))
            case nodes.Call(node=nodes.Getattr(node=date, attr="strftime"), args=[form]):
                moment = datetime.datetime.fromisoformat(str(self._evaluate(date)))
                return moment.strftime(self._bounded(self._evaluate(form)))
        raise self._refusal()

    def _bounded(self, form: Any) -> Any:
        """A format may not ask for text of any length."""
        if isinstance(form, str) and re.search(r"%[^a-zA-Z%]*(\d{4}|\*)", form):
            raise self._refusal()
        return form

    def _refusal(self) -> InputError:
        return _NotAllowed(
            f"{self.where}: a template asks for more than parameters, env() and formatting, and a catalog "
            f"never runs commands or code without permission. Pass the value with --parameters. {TRUST}"
        )
