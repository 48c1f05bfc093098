"""The builder that `app.webhook` returns. Expressions are compiled only when they are needed."""

import re
from collections.abc import Iterable
from typing import Any, Self

from flowhold.errors import FlowholdError
from flowhold.expressions import has_expression
from flowhold.flows.outline import origin
from flowhold.names import DEFAULT_THREAD, checked_name
from flowhold.webhooks.endpoint import Endpoint, Rule
from flowhold.webhooks.signatures import SCHEMES, BodyHmac
from flowhold.wording import choices


class Webhook:
    """Says what a provider's deliveries do. `App.webhook` makes one.

    The first rule whose `when` is true takes a delivery. One that no rule takes is ignored.
    Expressions read the delivery as `body`, and a `when` may also read `headers`.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self._rules = endpoint.rules

    def event(
        self, name: str, *, key: str, data: Any = "{{ body }}", when: str | None = None
    ) -> Self:
        """Adds a rule that sends an event to the runs that wait for its name and key."""
        if not has_expression(name):
            checked_name(name, "The event's name")
        self._rules.append(Rule(when, {"name": name, "key": key, "data": data}, origin()))
        return self

    def start(
        self,
        process_id: str | int,
        *,
        input: Any = "{{ body }}",
        thread: str = DEFAULT_THREAD,
        when: str | None = None,
    ) -> Self:
        """Adds a rule that starts a run."""
        process = checked_name(process_id, "A process id"), checked_name(thread, "A thread")
        if has_expression(process):
            raise FlowholdError("A delivery cannot choose its process. Add a rule for each one.")
        self._rules.append(Rule(when, {"input": input}, origin(), process))
        return self


def declare(
    name: str, verify: str, header: str | None, id: str | None, tenants: str | Iterable[str]
) -> Endpoint:
    """Check the arguments of `App.webhook`."""
    if not isinstance(name, str) or not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
        raise FlowholdError(
            "A webhook's name is part of its address. Use up to 64 letters, digits, _ and -."
        )
    verify, known = str(verify).strip().lower(), [*SCHEMES, "hmac"]
    if verify not in known:
        raise FlowholdError(f"verify={verify!r} is unknown. {choices(verify, known, 'schemes')}")
    if (verify == "hmac") != (header is not None):
        raise FlowholdError(
            'verify="hmac" needs header=, the header that holds the signature. No other scheme '
            "takes one."
        )
    if header is not None and not re.fullmatch(r"[\w-]+", header.strip(), re.ASCII):
        raise FlowholdError('header= is only the header\'s name, such as "X-Signature".')
    named = [tenants] if isinstance(tenants, str | int) else list(tenants)
    return Endpoint(
        name=name,
        verify=verify,
        scheme=SCHEMES[verify] if header is None else BodyHmac(header.strip()),
        id=id,
        tenants=frozenset(checked_name(each, "A tenant") for each in named),
        origin=origin(),
    )
