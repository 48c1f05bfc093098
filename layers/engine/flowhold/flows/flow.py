"""`Flow` and `Step`: the calls with which a workflow is written in Python."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Any, Concatenate, Literal, overload

from flowhold.definition.model.definition import handler_id
from flowhold.engine.node.node_type import declared_ports
from flowhold.errors import FlowholdError
from flowhold.flows.outline import Node, Outline, origin
from flowhold.names import checked_name

Port = str | int | Enum


class Step:
    """One node of a flow. Its methods add the edges that leave it."""

    __slots__ = ("_node", "_outline")

    def __init__(self, outline: Outline, node: Node) -> None:
        self._outline = outline
        self._node = node

    @property
    def id(self) -> str:
        """The node's id, by which expressions read its output."""
        return self._node.id

    def __repr__(self) -> str:
        return f"<Step {self.id!r}>"

    @overload
    def then(self, target: "Step", /, *, max_repeats: int | None = None) -> "Step": ...
    @overload
    def then(self, target: "Step", other: "Step", /, *more: "Step") -> None: ...
    def then(self, *targets: "Step", max_repeats: int | None = None) -> "Step | None":
        """Leads the port `main` to each target. With one, returns it, so that calls chain."""
        self.on("main", *targets, max_repeats=max_repeats)
        return targets[0] if len(targets) == 1 else None

    def on(self, port: Port, /, *targets: "Step", max_repeats: int | None = None) -> None:
        """Leads a port to each target.

        `max_repeats` makes it a back edge: one to this step or an earlier one, which may be taken
        that many times.
        """
        if isinstance(port, Step) or not targets:
            raise FlowholdError('An edge needs a target: write a.then(b), or a.on("port", b).')
        for target in targets:
            if not isinstance(target, Step):
                raise FlowholdError(
                    f"An edge leads to a step, and {target!r} is not one. Pass what flow.step(...) "
                    "returned."
                )
            if target._outline is not self._outline:
                raise FlowholdError(
                    f"Steps {self.id!r} and {target.id!r} belong to different flows. To run one "
                    "flow from another, give it to a sub-workflow step as its `workflow`."
                )
            edge = {"source": self.id, "port": port, "target": target.id, "maxRepeats": max_repeats}
            self._outline.edges.append((edge, origin()))

    def undo(
        self,
        action: str | Callable[..., Any],
        /,
        *,
        retry: Mapping[str, Any] | None = None,
        description: str | None = None,
        config: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> "Step":
        """Sets the handler that runs if this step began and the run does not complete.

        The arguments are those of `Flow.step`. Returns this step, so that calls chain.
        """
        options = {"retry": retry, "description": description}
        return self._set_handler("undo", action, options, config, keywords)

    def finally_(
        self,
        action: str | Callable[..., Any],
        /,
        *,
        retry: Mapping[str, Any] | None = None,
        description: str | None = None,
        config: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> "Step":
        """Sets the handler that runs if this step began, however the run ends.

        The arguments are those of `Flow.step`. Returns this step, so that calls chain.
        """
        options = {"retry": retry, "description": description}
        return self._set_handler("finally", action, options, config, keywords)

    def retire(self) -> None:
        """Leaves the step out of the flow, and keeps its function for runs that still have it."""
        self._outline.retired.add(self._node)

    def _set_handler(
        self,
        kind: str,
        action: str | Callable[..., Any],
        options: dict[str, Any],
        config: Mapping[str, Any] | None,
        keywords: dict[str, Any],
    ) -> "Step":
        handlers, name = self._node.handlers, handler_id(self.id, kind)
        if kind in handlers:
            raise FlowholdError(
                f"Step {self.id!r} got its {kind} handler at {handlers[kind].origin}. Give it one "
                "function that does both jobs."
            )
        handlers[kind] = _new_node(self._outline, name, action, options, config, keywords)
        return self


def _shortcut(type_name: str) -> Callable[Concatenate["Flow", str, ...], Step]:
    def add(flow: "Flow", id: str, /, **keywords: Any) -> Step:
        return flow.step(id, type_name, **keywords)

    add.__doc__ = f"Adds a step of type `{type_name}`. The keywords are those of `step`."
    return add


class Flow:
    """A workflow. `app.flow` makes one that is a process.

    `Flow()` makes an inline one, to be the `workflow` of a step that runs a child. The keywords
    are keys of a definition, such as `output`, in snake_case.

    Each built-in type has a method, so `flow.approval(id, ...)` is short for
    `flow.step(id, "approval", ...)`.
    """

    __slots__ = ("_outline",)

    def __init__(self, **options: Any) -> None:
        self._outline = Outline(options, origin())

    def step(
        self,
        id: str,
        action: str | Callable[..., Any],
        /,
        *,
        join: Literal["any", "all", "first"] | None = None,
        retry: Mapping[str, Any] | None = None,
        checkpoint: bool | None = None,
        description: str | None = None,
        ports: Sequence[str] | None = None,
        config: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> Step:
        """Adds a step that runs a function of a NodeContext, or the node type of that name.

        The other keywords are its config, and so is `config`, for keys that cannot be keywords.
        With `join="first"`, the keyword `losers` is "cancel" or "keep", as in a definition.
        With `ports`, an edge or a result of the function that names any other port is an error.
        Mistakes are reported when the flow is validated or first run, at the line of this call.
        """
        node_id = checked_name(id, "A step's id")
        # Without a race, `losers` is a key of the config like any other.
        losers = keywords.pop("losers", None) if join == "first" else None
        options = {"join": join, "losers": losers, "retry": retry, "description": description}
        options |= {"checkpoint": checkpoint}
        node = _new_node(self._outline, node_id, action, options, config, keywords, ports)
        self._outline.nodes.append(node)
        return Step(self._outline, node)

    approval = _shortcut("approval")
    callback = _shortcut("callback")
    choice = _shortcut("choice")
    delay = _shortcut("delay")
    event = _shortcut("event")
    for_each = _shortcut("for-each")
    form = _shortcut("form")
    http = _shortcut("http")
    if_ = _shortcut("if")
    lambda_ = _shortcut("lambda")
    pin = _shortcut("pin")
    review = _shortcut("review")
    set_variable = _shortcut("set-variable")
    stop = _shortcut("stop")
    sub_workflow = _shortcut("sub-workflow")
    switch = _shortcut("switch")
    transform = _shortcut("transform")


def _new_node(
    outline: Outline,
    node_id: str,
    action: str | Callable[..., Any],
    options: dict[str, Any],
    config: Mapping[str, Any] | None,
    keywords: dict[str, Any],
    ports: Sequence[str] | None = None,
) -> Node:
    """Describe a step or a handler of the flow. `options` are the keys beside its config."""
    if not isinstance(action, str) and not callable(action):
        raise FlowholdError(
            f"Step {node_id!r} needs a function or a node type's name, not {action!r}. Pass "
            "the function itself, without calling it."
        )
    if isinstance(action, str) and ports is not None:
        raise FlowholdError(f"Type {action!r} has its own ports. Remove ports=.")
    if not isinstance(config, Mapping | None):
        raise FlowholdError(
            f"The config= of step {node_id!r} must be a mapping of keys. To give a parameter "
            'named config its value, write config={"config": ...}.'
        )
    settings = {**(config or {}), **keywords}
    is_condition = action == "if" and callable(settings.get("condition"))
    children = {k: v._outline for k, v in settings.items() if isinstance(v, Flow)}
    taken = options | {"ports": ports, "config": config}
    node = Node(
        id=node_id,
        action=settings.pop("condition") if is_condition else action,
        is_condition=is_condition,
        ports=declared_ports(ports),
        config=settings | children,
        inline=tuple(each for each in children.values() if each.identity is None),
        options=options | {"checkpoint": options.get("checkpoint") or False},
        taken={key: value for key, value in taken.items() if value is not None},
        origin=origin(),
    )
    if any(outline in child.with_inline() for child in node.inline):
        raise FlowholdError(
            f"Step {node_id!r} would put an inline flow inside itself. For recursion, make it "
            "a process with app.flow."
        )
    return node


def outline_of(flow: Flow) -> Outline:
    return flow._outline
