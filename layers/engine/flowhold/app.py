"""The user's side of a stack: node types, flows, stored types, notifiers and definition files."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, overload

from flowhold.bundle import Bundle
from flowhold.codec import Codec, TypeRegistry
from flowhold.engine.node.node_type import NodeType, config_model_of, declared_ports, traits_of
from flowhold.errors import FlowholdError
from flowhold.flows.catalog import Flows
from flowhold.flows.step_types import NodeTypes
from flowhold.names import DEFAULT_TENANT, DEFAULT_THREAD

if TYPE_CHECKING:
    from opentelemetry.trace import TracerProvider

    from flowhold.flows.flow import Flow
    from flowhold.notification import Callback, Notification
    from flowhold.webhooks.endpoint import Endpoint
    from flowhold.webhooks.webhook import Webhook
    from flowhold.workflows.workflow import Registrar, Workflow, WorkflowBody

P = ParamSpec("P")
T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])
Notifier = TypeVar("Notifier", bound=Callable[["Notification"], Any])
Sender = TypeVar("Sender", bound=Callable[["Callback"], Any])
Class = TypeVar("Class", bound=type)


class App:
    """Holds all that you register: workflows, node types, stored types and notifiers.

    `definitions` is a folder of YAML or JSON definitions to bundle. A bundled definition is used
    unless the tenant has published its own.

    With `keep_memory_on_failure`, a failed run of any process keeps its memory and can be retried,
    unless its definition says `keepMemoryOnFailure: false`.

    With an OpenTelemetry `tracer_provider`, each run is a trace.

    `heartbeat` has no effect. A run is taken over only when its invocation must have ended.
    """

    def __init__(
        self,
        *,
        definitions: str | os.PathLike[str] | None = None,
        keep_memory_on_failure: bool = False,
        tracer_provider: "TracerProvider | None" = None,
        heartbeat: bool = True,
    ) -> None:
        if tracer_provider is not None and not hasattr(tracer_provider, "get_tracer"):
            raise FlowholdError(
                f"tracer_provider takes an OpenTelemetry TracerProvider, not "
                f"{type(tracer_provider).__name__}. Pass yours, or trace.get_tracer_provider()."
            )
        self._tracer_provider = tracer_provider
        self._keep_memory_on_failure = keep_memory_on_failure
        self._registry = TypeRegistry(
            lambda: self._node_types.annotations(), lambda: self._node_types.named_classes()
        )
        self._codec = Codec(self._registry)
        self._notifiers: dict[str, Callable[[Notification], Any]] = {}
        self._bundle = Bundle(None if definitions is None else Path(definitions))
        self._senders: dict[str, Callable[[Callback], Any]] = {}
        self._webhooks: dict[str, Endpoint] = {}
        self._flows = Flows(self._senders, self._bundle)
        self._node_types: NodeTypes = self._flows.node_types

    def flow(
        self, process_id: str | int, /, *, thread: str = DEFAULT_THREAD, **options: Any
    ) -> "Flow":
        """Begins a workflow that is written in Python. It is bundled, as a definition's file is.

        The other keywords are keys of a definition, in snake_case: `output`, `input_schema` (which
        may be a pydantic model), `timeout_duration` and so on. A run starts at the first step, or
        at those whose ids are in `start`.
        """
        return self._flows.add(process_id, thread, options)

    def workflow(
        self,
        process_id: str | int,
        /,
        *,
        thread: str = DEFAULT_THREAD,
        defaults: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> "Registrar":
        """Registers an `async def` as a process. It takes a WorkflowContext, and then the input.

        A run goes on from the line at which it paused, in the code that is deployed by then.
        `defaults` has values for the variables that older runs did not store. The other keywords
        are keys of a definition, in snake_case, such as `startable_by` and `timeout_duration`.
        """
        from flowhold.workflows.workflow import registrar

        if callable(process_id):
            raise FlowholdError('A workflow needs a name: write @app.workflow("name").')
        return registrar(self._flows, self._registry, process_id, thread, defaults, options)

    @overload
    def subworkflow(self, function: "WorkflowBody[P, T]", /) -> "Workflow[P, T]": ...
    @overload
    def subworkflow(
        self,
        /,
        *,
        name: str | None = None,
        defaults: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> "Registrar": ...
    def subworkflow(
        self,
        function: Any = None,
        /,
        *,
        name: str | None = None,
        defaults: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Any:
        """Registers an `async def` that only workflows can call, with any arguments.

        Its runs are stored under `name` (default: the function's). The other keywords are those
        of `workflow`.
        """
        from flowhold.workflows.workflow import registrar

        if isinstance(function, str):
            raise FlowholdError(f"Give the name as a keyword: @app.subworkflow(name={function!r}).")
        register = registrar(
            self._flows,
            self._registry,
            name,
            DEFAULT_THREAD,
            defaults,
            options,
            is_subworkflow=True,
        )
        return register if function is None else register(function)

    def node(
        self, name: str, *, ports: Sequence[str] | None = None
    ) -> Callable[[Function], Function]:
        """Registers a `def` or `async def` as a node type.

        A second parameter, annotated with a pydantic model, receives the config. With `ports`,
        an edge or a result that names any other port is an error. A name that is also a built-in
        type's replaces it, so that a new built-in never breaks an app.
        """
        if not isinstance(name, str) or not name:
            raise FlowholdError('A node type needs a name: write @app.node("name").')
        declared = declared_ports(ports)

        def register(function: Function) -> Function:
            if name in self._node_types.own:
                raise FlowholdError(f"There is already a node type {name!r}. Rename one of them.")
            model = config_model_of(function, name)
            self._node_types.own[name] = NodeType(
                name=name,
                function=function,
                config_model=model,
                ports=lambda config: declared,
                **traits_of(model),
            )
            return function

        return register

    @overload
    def stored_type(
        self,
        cls: Class,
        /,
        *,
        name: str | None = None,
        aliases: Iterable[str] = (),
        encode: Callable[[Any], Any] | None = None,
        decode: Callable[[Any], Any] | None = None,
    ) -> Class: ...
    @overload
    def stored_type(
        self,
        /,
        *,
        name: str | None = None,
        aliases: Iterable[str] = (),
        encode: Callable[[Any], Any] | None = None,
        decode: Callable[[Any], Any] | None = None,
    ) -> Callable[[Class], Class]: ...
    def stored_type(
        self,
        cls: type | None = None,
        /,
        *,
        name: str | None = None,
        aliases: Iterable[str] = (),
        encode: Callable[[Any], Any] | None = None,
        decode: Callable[[Any], Any] | None = None,
    ) -> Any:
        """Lets memory hold a pydantic model, dataclass, named tuple or enum.

        It is stored under `name` (default: the class's). `aliases` are names it had before. Any
        other class takes `encode`, from an instance to a value that is kept, and `decode`.
        """
        earlier_names = (aliases,) if isinstance(aliases, str) else tuple(aliases)

        def register(cls: type) -> type:
            self._registry.register(
                cls, name=name, aliases=earlier_names, encode=encode, decode=decode
            )
            return cls

        return register if cls is None else register(cls)

    @overload
    def notifier(self, function: Notifier, /) -> Notifier: ...
    @overload
    def notifier(self, /, *, name: str | None = None) -> Callable[[Notifier], Notifier]: ...
    def notifier(
        self, function: Callable[..., Any] | None = None, /, *, name: str | None = None
    ) -> Any:
        """Calls a `def` or `async def` with a Notification whenever a person is asked.

        If it raises, it is tried again later. Runs' histories show it under `name` (default:
        the function's).
        """

        def register(function: Callable[..., Any]) -> Callable[..., Any]:
            label = name or getattr(function, "__name__", type(function).__name__)
            if label in self._notifiers:
                raise FlowholdError(f"There is already a notifier {label!r}. Give one a name=.")
            self._notifiers[label] = function
            return function

        return register if function is None else register(function)

    def sender(self, name: str) -> Callable[[Sender], Sender]:
        """Registers a `def` or `async def` that passes on a callback's token, as to a queue.

        A `callback` node names it as its `sender`. It is called with a Callback once the wait is
        stored. If it raises, it is tried again later, unless it raises PermanentError.
        """
        if not isinstance(name, str) or not name:
            raise FlowholdError('A sender needs a name: write @app.sender("name").')

        def register(function: Sender) -> Sender:
            if name in self._senders:
                raise FlowholdError(f"There is already a sender {name!r}. Rename one of them.")
            self._senders[name] = function
            return function

        return register

    def webhook(
        self,
        name: str,
        *,
        verify: str,
        header: str | None = None,
        id: str | None = None,
        tenants: str | Iterable[str] = DEFAULT_TENANT,
    ) -> "Webhook":
        """Declares `POST /api/webhooks/NAME`, which takes a provider's signed deliveries.

        `verify` is `standard`, `stripe`, `github`, or `hmac` with the `header` that holds the
        signature. The key is the tenant's secret `webhooks/NAME`. `id` is an expression for the
        delivery's id, in place of the scheme's own. `tenants` may be `"*"`, for all.
        """
        from flowhold.webhooks.webhook import Webhook, declare

        endpoint = declare(name, verify, header, id, tenants)
        if name in self._webhooks:
            raise FlowholdError(f"There is already a webhook {name!r}. Add rules to that one.")
        self._webhooks[name] = endpoint
        return Webhook(endpoint)


class AppParts:
    """The engine's view of an App, kept off the App so that its public surface stays small."""

    def __init__(self, app: App) -> None:
        self.codec: Codec = app._codec
        self.node_types: Mapping[str, NodeType] = app._node_types
        self.notifiers: Mapping[str, Callable[[Notification], Any]] = app._notifiers
        self.senders: Mapping[str, Callable[[Callback], Any]] = app._senders
        self.keep_memory_on_failure: bool = app._keep_memory_on_failure
        self.tracer_provider: TracerProvider | None = app._tracer_provider
        self.webhooks: Mapping[str, Endpoint] = app._webhooks
        self.bundle: Bundle = app._bundle
        self.flows: Flows = app._flows
