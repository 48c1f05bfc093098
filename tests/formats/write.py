"""Writes this format's fixture: `python -m tests.formats.write`.

A released file is never changed: scenes that are added later go into a further one. Before its
release, `--replace` writes it afresh. Its tokens and keys open nothing but its own tables.
"""

import argparse
import base64
import json
import logging
from datetime import timedelta
from pathlib import Path
from unittest import mock

from flowhold.aws import blobs
from flowhold.aws.database import FORMAT
from flowhold.testing import Harness
from tests.formats import dying_scenes, function_scenes, waiting_scenes
from tests.formats.scene import TENANT, scene_app
from tests.formats.stage import FILES, Stage, saved_scenes, stored_by
from tests.support import internals
from tests.support.graphs import APPROVE, approval, begin, chain, flow, group, node, only_task
from tests.support.internals import local_of
from tests.support.values import SAMPLES

DELAY = {"duration": "PT1H"}
SCHEMA = {"type": "object", "required": ["n"], "properties": {"n": {"type": "integer"}}}


def scene(stack):
    """Runs in each state that outlives an invocation, by process, with their tasks' tokens."""
    key = stack.api_key(tenant=TENANT, label="operator", actor_id="member", groups=["finance"])
    escalates = {"timeoutBehavior": "Escalate", "escalationActorId": "director"}
    quorum = {"strategy": "Quorum", "quorumCount": 2}
    form = {"title": "How many?", "actor": "clerk", "schema": SCHEMA, "prefill": {"n": 1}}
    definitions = [
        chain(node("produce", "produce"), approval(), node("collect", "collect"), process="values"),
        chain(approval(approvers=["a", "b", group("finance")], **quorum), process="quorum"),
        chain(approval(timeoutDuration="P2D", reminders=["P1D"], **escalates), process="timer"),
        flow(
            [node("form", "form", form), node("call", "callback"), node("nap", "delay", DELAY)],
            process="parallel",
            output="{{ [outputs.form, outputs.call] }}",
        ),
        chain(approval(), node("last", "mended"), process="failed", keepMemoryOnFailure=True),
        chain(node("count", "count"), process="counter"),
        chain(node("only", "transform", {"value": "{{ trigger }}"}), process="echo"),
    ]
    runs = {}
    for definition in definitions:
        process = definition["processId"]
        given = SAMPLES if process in ("values", "echo") else {}
        run = begin(stack, definition, given, tenant=TENANT, idempotency_key=process)
        tokens = {task.actor_id: task.token for task in stack.tasks(run.execution_id)}
        runs[process] = {"executionId": run.execution_id, "tokens": tokens}
    stack.resume(runs["quorum"]["tokens"]["a"], APPROVE)
    stack.resume(runs["failed"]["tokens"]["manager"], APPROVE)
    schedule = {"expression": "rate(30 days)", "input": {"scheduled": True}}
    stack.request("PUT", "/api/processes/echo/schedules/monthly", key=key, json=schedule)

    # These two are committed, and their invocations of the resume function are lost.
    answered = stack.start("timer", tenant=TENANT)
    token, local = only_task(stack, answered).token, local_of(stack)
    local.request("POST", f"/api/executions/{token}/resume", (), json.dumps(APPROVE).encode())
    headers = [("authorization", f"Bearer {key}")]
    accepted = local.request("POST", "/api/processes/echo/executions", headers, b'"accepted"')
    runs["answered"] = {"executionId": answered.execution_id}
    runs["accepted"] = {"executionId": accepted.json()["executionId"]}
    return {"key": key, "runs": runs, "samples": list(SAMPLES)}


def first_scene():
    """The first release's own scene, as this release stores it."""
    # So that a small file has blobs of several chunks, and a document that spills into one.
    with (
        mock.patch.object(blobs, "CHUNK_BYTES", 2000),
        mock.patch(internals.INLINE_BYTES, 1500),
        Harness(scene_app(broken=True)) as stack,
    ):
        fixture, local = scene(stack), local_of(stack)
        fixture["writtenAt"] = (stack.now + timedelta(seconds=1)).isoformat()
        return json.loads(as_text(fixture | stored_by(local)).replace(local.name, "STACK"))


def later_scene(play):
    with Stage(is_broken=True) as stage:
        play(stage)
        return stage.save()


def as_text(value, indent=""):
    """JSON with a line for each item."""
    if isinstance(value, dict) and value and "Format" not in value and len(indent) < 4:
        lines = (f"{json.dumps(key)}: {as_text(part, indent + ' ')}" for key, part in value.items())
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        lines = (as_text(part, "    ") for part in value)
    else:
        return json.dumps(value, separators=(",", ":"), default=_base64)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n {indent}" + f",\n {indent}".join(lines) + f"\n{indent}{closing}"


def _base64(data):
    return base64.b64encode(data).decode()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replace", action="store_true")
    stem, plays = f"format-{FORMAT}", [*waiting_scenes.SCENES, *dying_scenes.SCENES]
    plays.append(function_scenes.functions)
    earlier = [path for path in FILES if path.name.startswith(f"{stem}.")]
    if not parser.parse_args().replace and earlier:
        written = {path.partition("/")[2] for path in saved_scenes()}
        stem, plays = f"{stem}.{len(earlier)}", [p for p in plays if p.__name__ not in written]
    if not plays:
        raise SystemExit("Every scene is written. If the file is not released, pass --replace.")
    logging.disable()  # some scenes fail on purpose
    scenes = {play.__name__: later_scene(play) for play in plays}
    text = as_text(first_scene() | {"scenes": scenes})
    (Path(__file__).parent / f"{stem}.json").write_text(text + "\n")
