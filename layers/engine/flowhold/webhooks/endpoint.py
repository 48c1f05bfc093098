"""A declared webhook: its address, its rules, what is wrong with them, and which one applies."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from urllib.parse import urlencode

from flowhold import limits
from flowhold.errors import ExpressionError, Problem
from flowhold.expressions import Template
from flowhold.flows.outline import Origin
from flowhold.names import DEFAULT_TENANT, checked_name
from flowhold.webhooks.signatures import Headers, Scheme, Signed, Stripe
from flowhold.wording import Path, kind_of, quoted, spell_path

ANY_TENANT = "*"

_CONDITION = "when must be one expression that gives a boolean, as \"{{ body.type == 'paid' }}\""
_UNSIGNED = "The signature does not cover headers"


@dataclass(frozen=True)
class Rule:
    """Sends an event, or if it has a `process` and thread, starts a run."""

    when: Any
    fields: Mapping[str, Any]
    origin: Origin
    process: tuple[str, str] | None = None

    @cached_property
    def condition(self) -> Template:
        return Template(self.when.strip() if isinstance(self.when, str) else self.when)

    @cached_property
    def values(self) -> Template:
        return Template(dict(self.fields))

    def applies(self, body: Any, headers: Headers) -> bool:
        if self.when is None:
            return True
        written = (
            n for _, each in self.condition.expressions() for n in each.members_of("headers")
        )
        in_any_case = {name: headers[name.lower()] for name in written if name.lower() in headers}
        result = self.condition.render({"body": body, "headers": {**headers, **in_any_case}})
        if not isinstance(result, bool):
            raise ExpressionError(f"{_CONDITION}, and it gave {kind_of(result)}.")
        return result

    def render(self, body: Any) -> dict[str, Any]:
        """Evaluate the fields. A null is not written into an event's name or key."""
        return {
            name: self.values[name].render({"body": body}, is_address=name in ("name", "key"))
            for name in self.fields
        }


@dataclass(kw_only=True)
class Endpoint:
    name: str
    verify: str
    scheme: Scheme
    id: str | None
    tenants: frozenset[str]
    origin: Origin
    rules: list[Rule] = field(default_factory=list)

    @property
    def secret(self) -> str:
        """The name of the tenant's secret. The api function's role can read this folder."""
        return f"webhooks/{self.name}"

    def serves(self, tenant_id: str) -> bool:
        return not self.tenants.isdisjoint((tenant_id, ANY_TENANT))

    def path(self, tenant_id: str) -> str:
        query = "" if tenant_id == DEFAULT_TENANT else "?" + urlencode({"tenant": tenant_id})
        return f"/api/webhooks/{self.name}{query}"

    def delivery_id(self, signed: Signed, raw: bytes, body: Any) -> str:
        """Identify a delivery by what is signed, so that a replay cannot pass for a new one."""
        id: Any = signed.id
        if self.id is not None:
            id = self._id.render({"body": body}, is_address=True)
        elif isinstance(self.scheme, Stripe) and isinstance(body, dict) and "id" in body:
            id = body["id"]
        elif not id:
            id = hashlib.sha256(raw).hexdigest()
        return checked_name(id, "The delivery's id", limits.WEBHOOK_ID_CHARACTERS)

    def problems(self) -> Iterator[Problem]:
        if not self.rules:
            yield _at(self.origin, (), "It has no rule. Call its event() or its start().")
        if self.id is not None:
            yield from _reading_only(("body",), self._id, self.origin, ("id",))
            if self._id.is_constant:
                message = 'Every delivery would be a repeat. Write it as "{{ body.id }}".'
                yield _at(self.origin, ("id",), message)
        for earlier, rule in zip([None, *self.rules], self.rules, strict=False):
            if earlier and earlier.when is None:
                message = "The rule before this one takes every delivery. Give that one a when=."
                yield _at(rule.origin, (), message)
            yield from _reading_only(("body",), rule.values, rule.origin, ())
            yield from _reading_only(("body", "headers"), rule.condition, rule.origin, ("when",))
            if not (rule.when is None or rule.condition.faults or rule.condition.is_one_expression):
                yield _at(rule.origin, ("when",), f"{_CONDITION}.")

    def warnings(self) -> Iterator[Problem]:
        for rule in self.rules:
            if any(each.names == {"headers"} for _, each in rule.condition.expressions()):
                message = (
                    f"{_UNSIGNED}, so a delivery of another type could be replayed as this one. "
                    "Test a field of the body too."
                )
                yield _at(rule.origin, ("when",), message)
            if "key" in rule.fields and rule.values["key"].is_constant:
                message = (
                    "Every delivery sends the same key. To read it from the delivery, write an "
                    "expression in {{ }}."
                )
                yield _at(rule.origin, ("key",), message)

    @cached_property
    def _id(self) -> Template:
        return Template(self.id)


def _reading_only(
    names: tuple[str, ...], template: Template, origin: Origin, base: Path
) -> Iterator[Problem]:
    for path, message in template.faults:
        yield _at(origin, (*base, *path), message)
    for path, expression in template.expressions():
        for name in sorted(expression.names.difference(names)):
            message = f"The name {quoted(name)} is not defined. Read {' or '.join(names)}."
            if name == "headers":
                message = f"{_UNSIGNED}, so only when= may read them. Read this from body."
            yield _at(origin, (*base, *path), message)


def _at(origin: Origin, path: Path, message: str) -> Problem:
    return Problem(message, spell_path(path), origin.shown_file, origin.line)
