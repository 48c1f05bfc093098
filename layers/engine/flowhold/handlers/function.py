"""What the five functions share: settings, logs, metrics, tracing and redacted errors."""

import functools
import os
from collections.abc import Callable
from typing import Any, Protocol

from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics

from flowhold.app import App
from flowhold.aws.clients import Clients
from flowhold.clock import SystemClock
from flowhold.engine.node.tracebacks import Frame, frames_of
from flowhold.errors import FlowholdError, NotFound
from flowhold.runs.model import Record
from flowhold.runs.runtime import Invocation, Observers, Runtime
from flowhold.settings import Settings

METRICS_NAMESPACE = "Flowhold"


class LambdaContext(Protocol):
    @property
    def aws_request_id(self) -> str: ...

    def get_remaining_time_in_millis(self) -> int: ...


Handler = Callable[[Any, LambdaContext], Any]


class RedactedError(FlowholdError):
    """An error without any text that may quote a run's memory. `frames` are for the log."""

    frames: list[Frame] | None = None


def invocation_of(context: LambdaContext) -> Invocation:
    return Invocation(lambda: context.get_remaining_time_in_millis() / 1000)


def status_reply(execution_id: str, operation: Callable[[], Record]) -> dict[str, Any]:
    """Perform an operation on a run, and reply with its status, or None if the run is gone."""
    try:
        return {"executionId": execution_id, "status": operation().status.value}
    except NotFound:  # an event can outlive its run, and Lambda's retries would change nothing
        return {"executionId": execution_id, "status": None}


def deployed(bind: Callable[[Runtime], Handler], app: App) -> Handler:
    """Make a deployed handler. It reads the environment at its first call, not at import."""
    # Powertools names the standard logger after the service, and that is the one the engine uses.
    logger = Logger(service="flowhold", utc=True, use_rfc3339=True)
    logger.append_keys(service=os.environ.get("POWERTOOLS_SERVICE_NAME") or "flowhold")
    metrics = EphemeralMetrics(namespace=METRICS_NAMESPACE)

    @functools.cache
    def bound() -> Handler:
        settings = Settings.from_environment(os.environ)
        observers = Observers(
            metric=lambda name, value, unit: metrics.add_metric(name, unit, value)
        )
        runtime = Runtime(app, settings, Clients(), SystemClock(), observers)
        handle = bind(runtime)
        if runtime.tracing is not None:
            handle = _followed_by(handle, runtime.tracing.flush)
        return _traced(_redacting(handle)) if settings.tracing else handle

    def handler(event: Any, context: LambdaContext) -> Any:
        logger.append_keys(function_request_id=context.aws_request_id)
        try:
            return bound()(event, context)
        except Exception as error:
            failure = _redact(error)
        finally:
            if metrics.metric_set:
                metrics.flush_metrics()
        logger.error(failure.message, code=failure.code, frames=failure.frames)
        raise FlowholdError(f"{failure.code}: {failure.message}", code=failure.code)

    return handler


def _followed_by(handle: Handler, finish: Callable[[], None]) -> Handler:
    def handler(event: Any, context: LambdaContext) -> Any:
        try:
            return handle(event, context)
        finally:
            finish()

    return handler


def _redacting(handle: Handler) -> Handler:
    """Replace the handler's errors, since X-Ray always records an error's text and frames."""

    def handler(event: Any, context: LambdaContext) -> Any:
        try:
            return handle(event, context)
        except Exception as error:
            failure = _redact(error)
        raise failure

    return handler


def _redact(error: Exception) -> RedactedError:
    if isinstance(error, FlowholdError):
        redacted = RedactedError(error.message, code=error.code)
        redacted.frames = error.frames if isinstance(error, RedactedError) else None
        return redacted
    frames = frames_of(error, with_engine=True)
    redacted = RedactedError(
        f"Flowhold met an unexpected {type(error).__name__} at "
        f"{os.path.basename(frames[-1]['file'])}:{frames[-1]['line']}. What was committed stands, "
        "and the sweep goes on from there. Please report this as a bug, with the logged frames.",
        code="InternalError",
    )
    redacted.frames = frames
    return redacted


def _traced(handle: Handler) -> Handler:
    from aws_lambda_powertools import Tracer

    # Replies and errors may hold a run's values or a token, so neither goes into a trace.
    tracer = Tracer(patch_modules=["botocore"])
    traced: Handler = tracer.capture_lambda_handler(
        handle, capture_response=False, capture_error=False
    )
    return traced
