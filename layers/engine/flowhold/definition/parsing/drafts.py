"""Reads each node of a document, before the graph around it is known."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from flowhold import limits
from flowhold.codec import load_plain
from flowhold.definition.findings import Findings
from flowhold.definition.model.definition import (
    HANDLER_KINDS,
    BackEdge,
    Definition,
    Edge,
    NodeKind,
    handler_id,
)
from flowhold.definition.model.retry import RetryPolicy
from flowhold.definition.model_checks import check_model
from flowhold.expressions.template import Template
from flowhold.wording import Path, choices, kind_of, quoted

HANDLER_KEYS = ("type", "config", "retry", "description")
NODE_KEYS = ("id", *HANDLER_KEYS, "next", "join", "losers", "checkpoint", *HANDLER_KINDS)
JOINS = ("any", "all", "first")
LOSERS = ("cancel", "keep")
WORKFLOW_KEY = "workflow"
INLINE_KEYS = ("description", "nodes", "edges", "start", "output", "timeoutDuration", "notify")

_NO_CONFIG = Template({})

# Reads the inline workflow at a path. It returns None if there are problems.
LoadInline = Callable[[Any, Path], Definition | None]


@dataclass(slots=True, kw_only=True)
class Draft:
    """A node as it is read from the document, before its edges have been checked."""

    id: str
    path: Path
    type: str
    kind: NodeKind | None
    config: Template
    # None where any is allowed, or where a problem already reported hides them.
    ports: Sequence[str] | None
    extra_names: Collection[str] | None
    join: Any
    has_join_key: bool
    losers: str | None
    checkpoint: bool
    retry: RetryPolicy | None
    description: str | None
    workflow: Definition | None
    # The node's `next` key, unparsed.
    next: Any
    # By kind: "finally" or "undo".
    handlers: dict[str, "Draft"] = field(default_factory=dict)
    loop: str | None = None
    back_edges: dict[str, BackEdge] = field(default_factory=dict)
    # Forward edges.
    incoming: list[Edge] = field(default_factory=list)
    outgoing: list[Edge] = field(default_factory=list)

    def connected_ports(self) -> frozenset[str]:
        return frozenset([edge.port for edge in self.outgoing]).union(self.back_edges)

    def stored(self) -> dict[str, Any]:
        retry = self.retry and self.retry.model_dump(mode="json", by_alias=True, exclude_none=True)
        config = self.config.source
        if self.workflow is not None:
            inline = load_plain(self.workflow.json)
            config = config | {WORKFLOW_KEY: {k: inline[k] for k in INLINE_KEYS if k in inline}}
        optional = {
            "description": self.description,
            "config": config,
            "join": self.join,
            "losers": self.losers,
            "retry": retry,
            "checkpoint": self.checkpoint,
        }
        for kind, handler in self.handlers.items():
            optional[kind] = {key: v for key, v in handler.stored().items() if key != "id"}
        return {"id": self.id, "type": self.type} | {k: v for k, v in optional.items() if v}


def read_nodes(
    findings: Findings,
    document: Mapping[str, Any],
    kinds: Mapping[str, NodeKind],
    load_inline: LoadInline,
) -> dict[str, Draft]:
    if document.get("nodes") in (None, []):
        findings.add(("nodes",), "There are no nodes. List at least one, with an id and a type.")
    drafts: dict[str, Draft] = {}
    for index, item in enumerate(findings.items(document, "nodes", limits.NODES)):
        path = ("nodes", index)
        raw = findings.mapping(item, path, NODE_KEYS)
        if raw is None:
            continue
        node_id = findings.name(raw, path, "id")
        draft = _read_node(findings, raw, path, node_id or "", kinds, load_inline)
        draft.handlers = _read_handlers(findings, raw, draft, kinds, load_inline)
        if node_id in drafts:
            first = drafts[draft.id].path[1]
            message = f"Duplicate id {quoted(draft.id)}: nodes[{first}] has it too. Rename one."
            findings.add((*path, "id"), message)
        elif node_id is not None:
            drafts[node_id] = draft
    for draft in drafts.values():
        for handler in draft.handlers.values():
            if handler.id in drafts:
                message = f"This handler's id is {quoted(handler.id)}, which a node has. Rename it."
                findings.add(handler.path, message)
    return drafts


def _read_handlers(
    findings: Findings,
    node: dict[str, Any],
    owner: Draft,
    kinds: Mapping[str, NodeKind],
    load_inline: LoadInline,
) -> dict[str, Draft]:
    handlers = {}
    for kind in HANDLER_KINDS:
        path = (*owner.path, kind)
        # An empty `undo:` is refused, since its author meant the node to have a handler.
        if kind in node and (raw := findings.mapping(node[kind], path, HANDLER_KEYS)) is not None:
            own = {key: value for key, value in raw.items() if key in HANDLER_KEYS}
            name = handler_id(owner.id, kind)
            handlers[kind] = _read_node(findings, own, path, name, kinds, load_inline)
            if handlers[kind].type == "stop":
                message = "A handler cannot stop a run that is ending already. Use another type."
                findings.add((*path, "type"), message)
    return handlers


def in_known_case(name: str, known: Collection[str]) -> str:
    """Return the one known name that differs from `name` only in letter case, or else `name`."""
    if name in known:
        return name
    alike = {each for each in known if each.casefold() == name.casefold()}
    return alike.pop() if len(alike) == 1 else name


def _read_node(
    findings: Findings,
    raw: dict[str, Any],
    path: Path,
    node_id: str,
    kinds: Mapping[str, NodeKind],
    load_inline: LoadInline,
) -> Draft:
    type_name = in_known_case(findings.name(raw, path, "type") or "", kinds)
    kind = kinds.get(type_name)
    if type_name and kind is None:
        remedy = choices(type_name, sorted(kinds), "types")
        if "@" in type_name:
            remedy = (
                "It was the function of a flow's step, and the code has neither now. Put the step "
                "back. With .retire(), it is kept only for the runs that still have it."
            )
        findings.add((*path, "type"), f"Unknown node type {quoted(type_name)}. {remedy}")
    config, ports = raw.get("config"), None
    if config is not None and not isinstance(config, dict):
        findings.add((*path, "config"), f"This must be a mapping; it is {kind_of(config)}.")
        config = None
    elif kind is not None:
        ports = _check_config(findings, kind, type_name, config or {}, (*path, "config"))
    workflow = None
    if kind is not None and config:
        if kind.takes_workflow and config.get(WORKFLOW_KEY) is not None:
            workflow = load_inline(config[WORKFLOW_KEY], (*path, "config", WORKFLOW_KEY))
        config = _own_config(kind, config)
    retry = raw.get("retry")
    if retry is not None:
        retry = check_model(findings, RetryPolicy, retry, (*path, "retry"), evaluated=False)
    if retry is not None and kind is not None:
        _check_retried_codes(findings, retry, kind, (*path, "retry"))
    join, losers = (
        findings.word(raw, path, "join", JOINS),
        findings.word(raw, path, "losers", LOSERS),
    )
    if losers and join != "first":
        findings.add(
            (*path, "losers"), "Only a race has losers. Add `join: first`, or remove this."
        )
    return Draft(
        id=node_id,
        path=path,
        type=type_name,
        kind=kind,
        config=Template(config) if config else _NO_CONFIG,
        ports=ports,
        extra_names=None if kind is None else kind.extra_names,
        join=join,
        losers=losers,
        has_join_key=raw.get("join") is not None,
        checkpoint=findings.flag(raw, path, "checkpoint"),
        retry=retry,
        description=findings.text(raw, path, "description"),
        workflow=workflow,
        next=raw.get("next"),
    )


def _check_retried_codes(
    findings: Findings, retry: RetryPolicy, kind: NodeKind, path: Path
) -> None:
    """Refuse an entry of `only` or `never` that a built-in type is never retried for."""
    codes: Collection[str] = getattr(kind.config_model, "flowhold_retried_codes", ())
    for entry in retry.entries if codes else ():
        if in_known_case(entry, codes) not in codes:
            remedy = choices(entry, codes, "codes that it retries")
            findings.add(path, f"This type is never retried after {quoted(entry)}. {remedy}")


def _own_config(kind: NodeKind, config: dict[str, Any]) -> dict[str, Any]:
    """Return the config without its inline workflow, whose expressions the child evaluates."""
    if not kind.takes_workflow:
        return config
    return {key: value for key, value in config.items() if key != WORKFLOW_KEY}


def _check_config(
    findings: Findings, kind: NodeKind, type_name: str, config: dict[str, Any], path: Path
) -> Sequence[str] | None:
    """Report the problems of a node's config, and return the node's ports."""
    before = len(findings)
    if kind.config_model is not None:
        check_model(findings, kind.config_model, _own_config(kind, config), path)
    else:
        for key in _own_config(kind, config):
            message = f"Unknown key {quoted(key)}. Type {quoted(type_name)} takes no config."
            findings.add((*path, key), message)
    fits_model = len(findings) == before
    try:
        problems, ports = list(kind.check(config)), kind.ports(config)
    except Exception as error:
        # `check` and `ports` may assume that the config fits its model. If it does not, that has
        # been reported already.
        if fits_model:
            findings.add(path, f"Checking this raised {type(error).__name__}. Check its values.")
        return None
    for place, message in problems:
        findings.add((*path, *place), message)
    return ports
