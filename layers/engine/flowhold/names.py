"""What may name a tenant, a process, a thread, a node or an actor."""

import re

from flowhold import limits
from flowhold.errors import InvalidRequest

DEFAULT_TENANT = "default"
DEFAULT_THREAD = "main"
# The id of the built-in process that runs batches.
BATCH_PROCESS = "flowhold:batch"


def checked_name(value: object, what: str, longest: int = limits.ID_CHARACTERS) -> str:
    """The name as text: 42 and "42" are one name. Any printable character is allowed."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InvalidRequest(f"{what} must be text or an integer, not {type(value).__name__}.")
    name = str(value)
    if not 0 < len(name) <= longest:
        raise InvalidRequest(f"{what} must have 1 to {longest} characters; it has {len(name)}.")
    if not name.isprintable() or name != name.strip():
        raise InvalidRequest(
            f"{what} {name!a} has a control character or a space at one end. Remove it."
        )
    return name


def stored_name(name: str, what: str, longest: int = limits.ID_CHARACTERS) -> str:
    """Check the name of a pinned value. Code may have made it of any text, spaces included."""
    if not 0 < len(name) <= longest or re.search("[\ud800-\udfff]", name):
        raise InvalidRequest(f"{what} must be Unicode text of 1 to {longest} characters.")
    return name


def is_address_list(actor_id: str) -> bool:
    """Whether text that should name one actor lists e-mail addresses.

    Commas alone do not tell: an LDAP name has them, and so has `Doe, Jo <jo@example.com>`.
    """
    if "@" not in actor_id or re.match(r"/?[\w.]+ ?=", actor_id):
        return False
    address = r"""[^\s,;|<>()\[\]"'@]+@[\w-]+(?:\.[\w-]+)+"""
    entries = re.split(r"\s*[,;]\s*", actor_id)
    is_among_others = len(entries) > 1 and any(re.fullmatch(address, each) for each in entries)
    return is_among_others or len(set(re.findall(address, actor_id.lower()))) > 1


def actor_key(actor_id: str) -> str:
    """What two ids share if they are one actor: an e-mail address is the same in any letter case.

    Letters that merely fold together stay apart (ß and ss, the Kelvin sign and K), since they
    can be different mailboxes.
    """
    mailbox, _, domain = actor_id.partition("@")
    if not mailbox or "." not in domain or "@" in domain or " " in actor_id:
        return actor_id
    return "".join(each.lower() if each.lower().upper() == each else each for each in actor_id)


def may_be_one(actor_id: str, other: str | None) -> bool:
    """Ids that differ only in case may be one person. That is enough to bar, never to grant."""
    return other is not None and actor_id.casefold() == other.casefold()
