"""Checks what expressions read: known names, and outputs that can be there by then."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from flowhold.definition.findings import Findings
from flowhold.definition.parsing.drafts import Draft
from flowhold.definition.validation.loops import Loops
from flowhold.expressions.template import Template
from flowhold.wording import Path, choices, quoted

NAMES = ("trigger", "previous", "outputs", "vars", "execution", "submitters")
EXECUTION_FIELDS = ("executionId", "processId", "threadId", "tenantId", "triggeredBy", "startedAt")
LOOP = "loop"
LOOP_FIELDS = ("pass", "last")

_OF_THE_PARENT = "A child sees nothing of its parent: pass that in `input`, and read it as trigger."
_OF_AN_ITEM = (
    "A child reads its item as trigger. To give it more, write the for-each's `input`, where item "
    "and index are defined."
)


def check_reads(
    findings: Findings,
    drafts: Mapping[str, Draft],
    order: Sequence[Draft],
    loops: Loops,
    output: Template | None,
) -> None:
    wanted: dict[str, list[tuple[Path, str]]] = {}
    for draft in drafts.values():
        if draft.config.faults or not draft.config.is_constant:
            base = (*draft.path, "config")
            extra_names = draft.extra_names
            if extra_names is not None and (draft.loop is not None or not loops.known):
                extra_names = (*extra_names, LOOP)
            wanted[draft.id] = list(_node_reads(findings, draft.config, base, extra_names, drafts))
            if draft.loop is not None and loops.known:
                for path, message in _loop_problems(draft.config, draft.loop, loops, drafts):
                    findings.add((*base, *path), message)
    for draft in drafts.values():
        for handler in draft.handlers.values():  # it runs last, so it may read any node's output
            base = (*handler.path, "config")
            list(_node_reads(findings, handler.config, base, handler.extra_names, drafts))
    if output is not None:
        list(_node_reads(findings, output, ("output",), (), drafts))
    for draft in order:
        _check_upstream(findings, draft, wanted.get(draft.id, []), loops)


def _node_reads(
    findings: Findings,
    template: Template,
    base: Path,
    extra_names: Collection[str] | None,
    drafts: Mapping[str, Draft],
) -> Iterator[tuple[Path, str]]:
    """Report a template's unknown names and nodes, and yield the nodes whose outputs it reads."""
    for path, message in template.faults:
        findings.add((*base, *path), message)
    names = (*NAMES, *(extra_names or ()))
    for path, expression in template.expressions():
        place = (*base, *path)
        owner = "submitters" if "submitters" in expression.names else "outputs"
        read = expression.members_of("outputs") | expression.members_of("submitters")
        unknown_nodes = sorted(node for node in read if node not in drafts)
        if unknown_nodes and (hint := _hyphenated(expression.source, owner, drafts)):
            findings.add(place, hint)
            continue
        for node_id in unknown_nodes:
            remedy = choices(node_id, drafts, "nodes")
            remedy += f" {_OF_THE_PARENT}" if findings.is_inline else ""
            findings.add(place, f"This reads the unknown node {quoted(node_id)}. {remedy}")
        for field in sorted(expression.members_of("execution").difference(EXECUTION_FIELDS)):
            remedy = choices(field, EXECUTION_FIELDS, "fields")
            findings.add(place, f"execution has no field {quoted(field)}. {remedy}")
        if extra_names is not None:
            for name in sorted(expression.names.difference(names)):
                remedy = choices(name, names, "names")
                if name in drafts:
                    remedy = f"For that node's output, write outputs.{name}."
                elif name in ("item", "index") and findings.is_inline:
                    remedy = _OF_AN_ITEM
                elif name == LOOP:
                    remedy = (
                        "Only a node on a loop has it: one from the target of an edge with "
                        "maxRepeats to that edge's source."
                    )
                findings.add(place, f"The name {quoted(name)} is not defined. {remedy}")
        yield from ((place, node) for node in sorted(read) if node in drafts)


def _loop_problems(
    config: Template, loop: str, loops: Loops, drafts: Mapping[str, Draft]
) -> Iterator[tuple[Path, str]]:
    for path, expression in config.expressions():
        for name, *keys in sorted(expression.member_paths):
            match keys if name == LOOP else None:
                case (field,) if field not in LOOP_FIELDS:
                    remedy = choices(field, LOOP_FIELDS, "fields")
                    yield path, f"This is no field of loop: {quoted(field)}. {remedy}"
                case ("last", node_id) if node_id not in drafts:
                    remedy = choices(node_id, drafts, "nodes")
                    unknown = f"This reads the unknown node {quoted(node_id)}. {remedy}"
                    yield path, _hyphenated(expression.source, "loop.last", drafts) or unknown
                case ("last", node_id) if not loops.reach.leads(loop, node_id):
                    outside = f"{quoted(node_id)} is not downstream of {quoted(loop)}"
                    yield path, f"{outside}, where this loop begins. Read it under outputs."


def _hyphenated(source: str, owner: str, drafts: Mapping[str, Draft]) -> str | None:
    meant = next((node for node in drafts if "-" in node and f"{owner}.{node}" in source), None)
    return meant and f"A hyphen after a dot is a minus. Write {owner}[{meant!r}]."


def _check_upstream(
    findings: Findings, draft: Draft, reads: list[tuple[Path, str]], loops: Loops
) -> None:
    for place, node_id in reads:
        if node_id != draft.id and loops.reach.leads(node_id, draft.id):
            continue
        remedy = "Add edges that lead from it to here, or read another."
        if draft.loop is not None and loops.reach.leads(draft.loop, node_id):
            remedy = f"For that of the pass before, write loop.last[{node_id!r}]."
        findings.add(
            place,
            f"This reads the output of {quoted(node_id)}, which is not upstream of "
            f"{quoted(draft.id)}. {remedy}",
        )
