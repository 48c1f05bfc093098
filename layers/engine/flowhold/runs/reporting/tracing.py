"""Exports runs as OpenTelemetry traces. It is imported only if the app has a `tracer_provider`.

The API cannot end a span in another process. So a run's root is a short `start` span, whose
context the record keeps. The spans of its waits and of the whole run are made once they are over.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from functools import partial

from opentelemetry import context, trace
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from flowhold.engine.reporting.spans import MarkFailed, P, Spans, T
from flowhold.errors import FlowholdError
from flowhold.memory import Metadata
from flowhold.runs.model import EndedSpan, Record

_W3C = TraceContextTextMapPropagator()
# The least that the W3C standard asks to be passed on. A caller could send far more.
_TRACESTATE_CHARACTERS = 512


class Tracing(Spans):
    def __init__(self, provider: trace.TracerProvider) -> None:
        self._provider = provider
        self._tracer = provider.get_tracer("flowhold")

    def begin(self, record: Record, caller: Mapping[str, str]) -> dict[str, str]:
        """Make a run's root span, under the caller's span or else the current one.

        Return its headers, for the record to store.
        """
        with self.within(caller), self.span(f"start {record.process_id}", record.metadata):
            return self.headers()

    def within(self, headers: Mapping[str, str]) -> AbstractContextManager[None]:
        """Make the span that the headers name the current one, unless they are malformed."""
        return _attached(_W3C.extract(headers, context.get_current()))

    @contextmanager
    def span(self, name: str, run: Metadata, **attributes: str | int) -> Iterator[MarkFailed]:
        # An exception's message may quote the run's memory, so the span gets only its code.
        with self._tracer.start_as_current_span(
            name,
            attributes=_attributes(run, attributes),
            record_exception=False,
            set_status_on_exception=False,
        ) as span:
            try:
                yield partial(_mark_failed, span)
            except FlowholdError as error:
                _mark_failed(span, error.code)
                if error.__cause__ is not None:
                    span.set_attribute("exception.type", type(error.__cause__).__qualname__)
                raise
            except Exception as error:
                _mark_failed(span, type(error).__qualname__)
                raise

    def in_current_span(self, function: Callable[P, T]) -> Callable[P, T]:
        current = context.get_current()

        def call(*arguments: P.args, **keywords: P.kwargs) -> T:
            with _attached(current):
                return function(*arguments, **keywords)

        return call

    def headers(self) -> dict[str, str]:
        headers: dict[str, str] = {}
        _W3C.inject(headers)
        return {name: text for name, text in headers.items() if len(text) <= _TRACESTATE_CHARACTERS}

    def export(self, record: Record, ended: EndedSpan) -> None:
        """Make the span of something that is over, with the times at which it began and ended."""
        span = self._tracer.start_span(
            ended.name,
            _W3C.extract(record.trace),
            attributes=_attributes(record.metadata, ended.attributes),
            start_time=_nanoseconds(ended.started_at),
        )
        if ended.error is not None:
            _mark_failed(span, ended.error)
        span.end(_nanoseconds(ended.ended_at))

    def flush(self) -> None:
        """Send the spans that the provider holds back, since Lambda may freeze the process."""
        # The API leaves flushing to SDKs. A provider without the method may be a stand-in for the
        # global one, which was set later.
        provider = self._provider
        if not hasattr(provider, "force_flush"):
            provider = trace.get_tracer_provider()
        try:
            if hasattr(provider, "force_flush"):
                provider.force_flush()
        except Exception as error:  # the invocation's work is committed, and must be reported
            logging.getLogger("flowhold").warning("Spans were not sent: %s.", type(error).__name__)


@contextmanager
def _attached(wanted: context.Context) -> Iterator[None]:
    token = context.attach(wanted)
    try:
        yield
    finally:
        context.detach(token)


def _attributes(run: Metadata, own: Mapping[str, str | int]) -> dict[str, str | int]:
    ids = {
        "tenant_id": run.tenant_id,
        "process_id": run.process_id,
        "thread_id": run.thread_id,
        "execution_id": run.execution_id,
    }
    return {f"flowhold.{name}": value for name, value in {**ids, **own}.items()}


def _mark_failed(span: trace.Span, code: str) -> None:
    span.set_status(trace.StatusCode.ERROR)
    span.set_attribute("error.type", code)


def _nanoseconds(moment: datetime) -> int:
    return round(moment.timestamp() * 1e6) * 1000
