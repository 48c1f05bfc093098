"""Works out how long a failed node waits before its next attempt."""

import logging
import random

from flowhold import limits
from flowhold.definition import RetryPolicy
from flowhold.definition.model.retry import matches, names_of
from flowhold.errors import NodeError, PermanentError
from flowhold.wording import misspelling_of


def backoff(policy: RetryPolicy | None, attempts: int, error: NodeError) -> float | None:
    """Return the seconds until the next attempt, or None if the node is not retried.

    If the node raised an exception of its own, that is `error.__cause__`.
    """
    if policy is None or attempts >= policy.attempts or isinstance(error, PermanentError):
        return None
    _warn_of_misspellings(policy, error)
    if not policy.covers(error):
        return None
    longest = policy.max_backoff.total_seconds()
    seconds = policy.backoff.total_seconds()
    for _ in range(attempts - 1):
        seconds = min(seconds * policy.multiplier, max(longest, seconds))
    if policy.jitter:
        seconds *= random.uniform(0.5, 1.0)
    return max(seconds, min(error.retry_after or 0, limits.RETRY_AFTER_SECONDS), 0.001)


def _warn_of_misspellings(policy: RetryPolicy, error: NodeError) -> None:
    """Log each entry that nearly names this failure. Validation cannot know a node's own codes."""
    if any(matches(entry, error) for entry in policy.entries):
        return
    for entry in policy.entries:
        if name := misspelling_of(entry, names_of(error)):
            logging.getLogger("flowhold").warning(
                "A retry policy lists %r, and the node failed with %r. Check the spelling.",
                entry,
                name,
            )
