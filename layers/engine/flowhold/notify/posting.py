"""How every delivery over HTTP is sent."""

from flowhold.engine.services import Services
from flowhold.outbound import client
from flowhold.outbound.call import HttpCall
from flowhold.outbound.reply import Reply

# Must be shorter than the time that a whole delivery is allowed.
_SECONDS = 10.0
_GONE = 410


def post(call: HttpCall, services: Services) -> Reply:
    """Follows no redirect: the call holds a link that is meant for this address alone."""
    return client.send(call, services.allowed_hosts, seconds=_SECONDS)


def post_to_channel(call: HttpCall, services: Services) -> None:
    """A wrong key or path can be put right while the task waits, so only 410 is final."""
    reply = post(call, services)
    if not reply.is_success:
        raise reply.error(call.peer, remedy_for(reply), is_final=reply.status == _GONE)


def remedy_for(reply: Reply) -> str:
    if reply.may_pass:
        return "Check that the receiver is up."
    if reply.status < 400:
        return "A delivery follows no redirect: use the final URL."
    return "Check the URL and the secret."
