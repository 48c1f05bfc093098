"""Fills the page of the Python API from the docstrings, and warns of a public name without one."""

import builtins
import inspect
import re
from collections.abc import Iterator
from dataclasses import is_dataclass
from enum import Enum
from importlib import import_module
from typing import Any, get_type_hints

from docutils import nodes
from pydantic import BaseModel
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.ext.autodoc.mock import mock
from sphinx.util import logging
from sphinx.util.inspect import signature, stringify_signature
from sphinx.util.typing import stringify_annotation

PAGE = "reference/python-api"
MODULE_SECTION = re.compile(r"^## (flowhold[\w.]*)\n.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)
# Members of public classes that only the engine uses.
HIDDEN = {
    "Wait": {
        "approvals_needed",
        "asks_people",
        "config_warnings",
        "content",
        "require_answerable",
        "unusable_ports",
        "without",
    },
}
MADE_BY_THE_ENGINE = {
    "Call",
    "Listing",
    "Memory",
    "NodeContext",
    "Step",
    "Webhook",
    "Workflow",
    "WorkflowContext",
}

logger = logging.getLogger(__name__)


def add_public_names(app: Sphinx, name: str, source: list[str]) -> None:
    """Describe each module's exports under the heading that names the module."""
    if name != PAGE:
        return
    sections = {found[1]: found[0] for found in MODULE_SECTION.finditer(source[0])}
    with mock(app.config.autodoc_mock_imports):
        exports = {module: _exports(module) for module in sections}
    public = {value for names in exports.values() for value in names.values()}
    described = set()  # a name that two modules export is described once
    for module, section in sections.items():
        lines = [f".. module:: {module}"]
        for export, value in exports[module].items():
            if value not in described:
                described.add(value)
                lines += ["", *_directive(export, value, public)]
        block = "\n".join(["", "```{eval-rst}", *lines, "```", "", ""])
        source[0] = source[0].replace(section, section + block)


def _exports(path: str) -> dict[str, Any]:
    module = import_module(path)
    return {name: getattr(module, name) for name in module.__all__}


def _directive(name: str, value: Any, public: set[Any]) -> list[str]:
    if not inspect.isclass(value):
        return [f".. autofunction:: {name}"]
    # A private base's members are shown as the class's own. A public base has its own entry.
    bases = [base for base in value.__mro__[1:] if base in public or not _is_ours(base)]
    hidden = {"model_config", "model_post_init", *HIDDEN.get(name, ())}
    if issubclass(value, BaseModel):
        decorators = value.__pydantic_decorators__
        hidden |= set(value.model_fields)
        hidden |= {*decorators.field_validators, *decorators.model_validators}
        hidden |= {*decorators.field_serializers, *decorators.model_serializers}
    lines = [
        f".. autoclass:: {name}",
        f"   :inherited-members: {', '.join(base.__name__ for base in bases)}",
        f"   :exclude-members: {', '.join(sorted(hidden))}",
    ]
    if value.__base__ in public:
        lines.append("   :show-inheritance:")
    return [*lines, *_fields(value)] if issubclass(value, BaseModel) else lines


def _fields(model: type[BaseModel]) -> Iterator[str]:
    """List a model's fields with their defaults. Autodoc would show their validators instead."""
    types = get_type_hints(model)
    for name, field in model.model_fields.items():
        yield from ("", f"   .. attribute:: {name}")
        yield f"      :type: {stringify_annotation(types[name], 'smart')}"
        if not field.is_required():
            default = field.get_default(call_default_factory=True)
            yield f"      :value: {default.value if isinstance(default, Enum) else default!r}"


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("flowhold")


def describe_constructor(
    app: Sphinx, kind: str, name: str, value: Any, *_: object
) -> tuple[str, str] | None:
    """Leave out a constructor that users do not call, or that only repeats a class's fields."""
    if not inspect.isclass(value):
        return None
    is_record = is_dataclass(value) or issubclass(value, BaseModel | Enum)
    if is_record or value.__name__ in MADE_BY_THE_ENGINE:
        return "", ""
    if value.__module__ == "flowhold.cdk":  # autodoc would take that of its mocked base
        own = signature(value.__init__, bound_method=True)
        return stringify_signature(own, show_return_annotation=False), ""
    return None


def require_docstring(
    app: Sphinx, kind: str, name: str, value: Any, options: object, lines: list[str]
) -> None:
    if kind in ("attribute", "data"):
        return
    text = "".join(lines)
    is_generated = text.startswith(f"{name.rpartition('.')[2]}(")  # as a dataclass's is
    if not text or is_generated:
        logger.warning("%s is public, and has no docstring.", name)


def unlink_builtins(app: Sphinx, page: nodes.document) -> None:
    """Keep Sphinx from taking the annotation `type` for some model's field of that name."""
    for link in list(page.findall(pending_xref)):
        if link.get("refdomain") == "py" and hasattr(builtins, link["reftarget"]):
            link.replace_self(nodes.Text(link["reftarget"]))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_public_names)
    app.connect("doctree-read", unlink_builtins)
    app.connect("autodoc-process-signature", describe_constructor)
    app.connect("autodoc-process-docstring", require_docstring)
