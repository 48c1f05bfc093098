"""Fills the page of the Python API from the docstrings, and warns of a public name without one."""

import builtins
import inspect
import re
from enum import Enum
from importlib import import_module
from typing import Any

from docutils import nodes
from pydantic import BaseModel
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.ext.autodoc.mock import mock
from sphinx.util import logging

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
MADE_BY_THE_ENGINE = {"Listing", "NodeContext", "Step", "Webhook", "WorkflowContext"}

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
        hidden |= {*decorators.field_validators, *decorators.model_validators}
        hidden |= {*decorators.field_serializers, *decorators.model_serializers}
    lines = [
        f".. autoclass:: {name}",
        f"   :inherited-members: {', '.join(base.__name__ for base in bases)}",
        f"   :exclude-members: {', '.join(sorted(hidden))}",
    ]
    return lines + ["   :show-inheritance:"] * (value.__base__ in public)


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("flowhold")


def hide_constructor(
    app: Sphinx, kind: str, name: str, value: Any, *_: object
) -> tuple[str, str] | None:
    """Leave out a constructor that users do not call, or that only repeats a model's fields."""
    if inspect.isclass(value) and (
        value.__name__ in MADE_BY_THE_ENGINE or issubclass(value, BaseModel | Enum)
    ):
        return "", ""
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
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", require_docstring)
