"""A route: who may call it, what it reads and what it answers. None exists without the first."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import TypeVar

from pydantic import BaseModel
from pydantic.alias_generators import to_snake

from flowhold import limits
from flowhold.errors import Forbidden, Unauthenticated
from flowhold.names import checked_name, stored_name
from flowhold.runs.model.caller import Caller
from flowhold.runs.runtime import Runtime
from flowhold.web.api.inputs import read_body, read_query
from flowhold.web.auth.identity import Identity, identify
from flowhold.web.auth.keys import Role
from flowhold.web.request import Request
from flowhold.web.response import Response

Function = TypeVar("Function", bound=Callable[..., Response])

# Path parameters that are names of the user's choosing, and how long each may be.
NAMES = {
    "processId": limits.ID_CHARACTERS,
    "nodeId": limits.ID_CHARACTERS,
    "name": limits.SCHEDULE_NAME_CHARACTERS,
}


class Access(Enum):
    """The roles that may call a route. The last four ask for no key."""

    ADMIN = (Role.ADMIN,)
    TRUSTED_RUNNER = (Role.ADMIN, Role.TRUSTED_RUNNER)
    RUNNER = (Role.ADMIN, Role.RUNNER)
    APPROVER = (Role.ADMIN, Role.APPROVER)
    SIGNED_IN = (Role.ADMIN, Role.RUNNER, Role.APPROVER)
    TOKEN = "the token in the path is the credential"
    SLACK = "Slack's signature is the credential"
    WEBHOOK = "the provider's signature is the credential"
    PUBLIC = "it holds nothing of any tenant's"

    @property
    def roles(self) -> tuple[Role, ...]:
        return self.value if isinstance(self.value, tuple) else ()


@dataclass(frozen=True, slots=True)
class ApiCall:
    """A request that has been let in."""

    request: Request
    _identity: Identity | None

    @property
    def runtime(self) -> Runtime:
        return self.request.runtime

    @property
    def identity(self) -> Identity:
        if self._identity is None:
            raise _no_credential()
        return self._identity

    @property
    def caller(self) -> Caller:
        return self.identity.caller

    @property
    def tenant_id(self) -> str:
        return self.caller.tenant_id

    def require(self, access: Access, what: str) -> None:
        if not self.identity.has_role(*access.roles):
            raise Forbidden(
                f"{what} needs the role {' or '.join(access.roles)}, and this credential has "
                f"{' and '.join(self.identity.ranked_roles)}. Ask an admin for another."
            )


@dataclass(frozen=True, slots=True)
class Route:
    """`function` takes the ApiCall, the path's parameters in snake case, and, if it annotates them
    with a model, `query` and `body`.

    The rest is for the OpenAPI document. `takes` is the media types of a body that the function
    reads for itself, and `replies` names each success's shape in `flowhold.web.api.shapes`.
    """

    method: str
    rule: str
    access: Access
    function: Callable[..., Response]
    tag: str
    replies: Mapping[int, str | None]
    takes: tuple[str, ...]
    headers: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.function.__name__

    def model(self, parameter: str) -> type[BaseModel] | None:
        return self.function.__annotations__.get(parameter)

    def respond(self, request: Request, path: Mapping[str, str]) -> Response:
        call = self._admit(request)
        arguments: dict[str, object] = {
            to_snake(name): _checked(name, text) for name, text in path.items()
        }
        if query := self.model("query"):
            arguments["query"] = read_query(query, request)
        if body := self.model("body"):
            arguments["body"] = read_body(body, request)
        return self.function(call, **arguments)

    def _admit(self, request: Request) -> ApiCall:
        if not self.access.roles:
            return ApiCall(request, None)
        if not request.bearer:
            raise _no_credential()
        call = ApiCall(request, identify(request.runtime, request.bearer))
        call.require(self.access, "This route")
        return call


class Routes(list[Route]):
    """The routes of one subject."""

    def __init__(self, tag: str) -> None:
        self._tag = tag

    def add(
        self,
        method: str,
        rule: str,
        access: Access,
        *,
        replies: Mapping[int, str | None],
        takes: tuple[str, ...] = (),
        headers: tuple[str, ...] = (),
    ) -> Callable[[Function], Function]:
        def register(function: Function) -> Function:
            self.append(
                Route(method, rule, Access(access), function, self._tag, replies, takes, headers)
            )
            return function

        return register


def _no_credential() -> Unauthenticated:
    return Unauthenticated("Send an API key or a JWT, as the header Authorization: Bearer KEY.")


def _checked(parameter: str, text: str) -> str:
    check = stored_name if parameter == "nodeId" else checked_name
    return check(text, parameter, NAMES[parameter]) if parameter in NAMES else text
