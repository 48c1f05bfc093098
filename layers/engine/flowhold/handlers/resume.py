"""The resume function: acts on one of the messages in `flowhold.runs.messages`."""

from functools import cache, partial
from typing import Any

from flowhold.app import App, AppParts
from flowhold.handlers.function import Handler, LambdaContext, deployed, invocation_of, status_reply
from flowhold.runs import messages
from flowhold.runs.coordination import concurrency
from flowhold.runs.resume import resume, resume_each
from flowhold.runs.runtime import Runtime
from flowhold.runs.storage.store import Known


def make_handler(app: App) -> Handler:
    return deployed(bind, app)


def bind(runtime: Runtime) -> Handler:
    @cache
    def batch_app() -> AppParts:
        from flowhold.runs.batches import workflow

        return workflow.batch_app(runtime)

    runtime.batch_app = batch_app

    def handle(event: Any, context: LambdaContext) -> dict[str, Any]:
        invocation = invocation_of(context)
        # The rarer messages import their modules late, which keeps a cold start short.
        match message := messages.parse_message(event):
            case messages.ResumeRun(execution_id=run_id, prefetch=hint):
                known = _prefetch(runtime, run_id, hint) if hint else None
                return status_reply(run_id, partial(resume, runtime, run_id, invocation, known))
            case messages.ResumeRuns():
                resume_each(runtime, message.execution_ids, invocation)
            case messages.AdmitQueued():
                concurrency.admit_queued(runtime, message.partition, message.key)
            case messages.DeliverEvent():
                from flowhold.runs.coordination import events

                events.deliver(runtime, invocation, message.stream, message.number, message.after)
            case messages.SweepBatch():
                from flowhold.runs.recovery import sweep

                sweep.sweep_batch(runtime, invocation, message)
            case messages.SlackClick():
                from flowhold.runs import slack_clicks

                slack_clicks.count(runtime, invocation, message)
        return {}

    return handle


def _prefetch(runtime: Runtime, execution_id: str, hint: messages.Prefetch) -> Known:
    """Read in one call what the sender expects the run to need. A stale hint does no harm."""
    keys = [runtime.runs.key(execution_id), runtime.definitions.key(*hint.definition)]
    keys.append(runtime.deputies.key(hint.definition[0]))
    for blob_id in filter(None, (hint.memory, hint.base)):
        keys += runtime.blobs.keys(blob_id, 1)
    return runtime.catalog_cache.read_many(keys)
