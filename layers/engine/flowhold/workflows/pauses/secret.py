"""Lets a function name a secret in a request, in a form that no input or answer can take."""

from collections.abc import Mapping
from typing import Any

from flowhold.errors import ConfigError
from flowhold.outbound.secret_names import PARTS_WITH_SECRETS


class Secret:
    """Stands for `prefix` and then the tenant's secret of this name, which is never stored.

    A workflow function gives it as the `url` of an `http` node or of a callback's request, or as a
    value in its `headers`, `query` or `form`.
    """

    __slots__ = ("name", "prefix")

    def __init__(self, name: str, *, prefix: str = "") -> None:
        self.name, self.prefix = name, prefix


def with_secrets_named(type: str, config: dict[str, Any]) -> dict[str, Any]:
    """Write each Secret in a node's request as a definition does. Raises ConfigError."""
    if type == "callback" and isinstance(config.get("request"), Mapping):
        return {**config, "request": with_secrets_named("http", dict(config["request"]))}
    if type != "http":
        return config
    named = {**config, "url": _named(config["url"], "url")} if "url" in config else dict(config)
    for part in PARTS_WITH_SECRETS:
        if isinstance(values := config.get(part), Mapping):
            named[part] = {key: _named(value, part) for key, value in values.items()}
    return named


def _named(value: Any, part: str) -> Any:
    if isinstance(value, Secret):
        return {"secret": value.name, "prefix": value.prefix}
    if isinstance(value, Mapping):  # it may have come from the input, and name any secret
        raise ConfigError(
            f"The request's {part} has a mapping where text belongs. For a secret, write "
            'flowhold.Secret("name").'
        )
    return value
