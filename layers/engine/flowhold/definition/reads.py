"""Checks what expressions read: known names, and the outputs of nodes that are upstream."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from flowhold.definition.drafts import Draft
from flowhold.definition.findings import Findings
from flowhold.expressions.template import Template
from flowhold.wording import Path, choices, quoted

NAMES = ("trigger", "previous", "outputs", "vars", "execution")
EXECUTION_FIELDS = ("executionId", "processId", "threadId", "tenantId", "triggeredBy", "startedAt")


def check_reads(
    findings: Findings, drafts: Mapping[str, Draft], order: Sequence[Draft], output: Template | None
) -> None:
    wanted: dict[str, list[tuple[Path, str]]] = {}
    for draft in drafts.values():
        if draft.config.faults or not draft.config.is_constant:
            base = (*draft.path, "config")
            if reads := list(_node_reads(findings, draft.config, base, draft.extra_names, drafts)):
                wanted[draft.id] = reads
    if output is not None:
        list(_node_reads(findings, output, ("output",), (), drafts))
    if wanted:
        _check_upstream(findings, order, wanted)


def _node_reads(
    findings: Findings,
    template: Template,
    base: Path,
    extra_names: Collection[str] | None,
    drafts: Mapping[str, Draft],
) -> Iterator[tuple[Path, str]]:
    """Reports what is wrong wherever the template stands, and gives the nodes that it reads."""
    for path, message in template.faults:
        findings.add((*base, *path), message)
    names = (*NAMES, *(extra_names or ()))
    for path, expression in template.expressions():
        place = (*base, *path)
        unknown_nodes = sorted(node for node in expression.outputs if node not in drafts)
        if unknown_nodes and (meant := _hyphenated(expression.source, drafts)):
            findings.add(place, f"A hyphen after a dot is a minus. Write outputs[{meant!r}].")
            continue
        for node_id in unknown_nodes:
            remedy = choices(node_id, drafts, "nodes")
            findings.add(place, f"This reads the unknown node {quoted(node_id)}. {remedy}")
        for field in sorted(expression.execution_fields.difference(EXECUTION_FIELDS)):
            remedy = choices(field, EXECUTION_FIELDS, "fields")
            findings.add(place, f"execution has no field {quoted(field)}. {remedy}")
        if extra_names is not None:
            for name in sorted(expression.names.difference(names)):
                remedy = choices(name, names, "names")
                if name in drafts:
                    remedy = f"For that node's output, write outputs.{name}."
                findings.add(place, f"The name {quoted(name)} is not defined. {remedy}")
        yield from ((place, node) for node in sorted(expression.outputs) if node in drafts)


def _hyphenated(source: str, drafts: Mapping[str, Draft]) -> str | None:
    return next((node for node in drafts if "-" in node and f"outputs.{node}" in source), None)


def _check_upstream(
    findings: Findings, order: Sequence[Draft], wanted: Mapping[str, list[tuple[Path, str]]]
) -> None:
    """Passes the set of upstream nodes down the graph, as one bit for each node that is read."""
    read = dict.fromkeys(node_id for reads in wanted.values() for _, node_id in reads)
    bits = {node_id: index for index, node_id in enumerate(read)}
    passed_on: dict[str, int] = {}
    for draft in order:
        upstream = 0
        for edge in draft.incoming:
            upstream |= passed_on[edge.source]
        for place, node_id in wanted.get(draft.id, ()):
            if not upstream >> bits[node_id] & 1:
                findings.add(
                    place,
                    f"This reads the output of {quoted(node_id)}, which is not upstream of "
                    f"{quoted(draft.id)}. Add edges that lead from it to here, or read another.",
                )
        passed_on[draft.id] = upstream | (1 << bits[draft.id] if draft.id in bits else 0)
