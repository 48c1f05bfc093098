"""What may name a secret: what both stores accept, and what cannot leave a tenant's folder."""

import re

from flowhold import limits

SEGMENT = r"[A-Za-z0-9_-][A-Za-z0-9_.-]*"
_LONGEST = limits.SECRET_NAME_CHARACTERS

# The parts of a request whose values may be secrets, besides its URL.
PARTS_WITH_SECRETS = ("query", "headers", "form")


def checked_secret_name(name: object) -> str:
    """Raises ValueError, which does not quote the name: it may be a secret pasted by mistake."""
    if not (
        isinstance(name, str)
        and len(name) <= _LONGEST
        and re.fullmatch(f"{SEGMENT}(/{SEGMENT})*", name)
    ):
        raise ValueError(
            f"a secret's name is written out, in up to {_LONGEST} letters, digits and the signs "
            "_ . - /, and no part of it is empty or starts with a dot"
        )
    return name
