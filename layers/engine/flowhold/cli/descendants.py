"""A run's children, as the API gives them."""

from collections.abc import Mapping


def counts_of(children: Mapping[str, int]) -> str:
    """Such as "2 of 5 done, 3 waiting"."""
    others = (f"{children[s]:,} {s}" for s in ("running", "waiting", "failed") if children[s])
    return ", ".join([f"{children['succeeded']:,} of {children['total']:,} done", *others])
