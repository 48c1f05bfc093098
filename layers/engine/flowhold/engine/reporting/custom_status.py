"""Holds what a run's nodes say of its progress. The worker decides when that is written."""

from collections.abc import Callable
from typing import Any

from flowhold import limits
from flowhold.codec import dump_plain, to_plain
from flowhold.errors import TooLarge


class CustomStatus:
    """The last value given to `ctx.set_status`, as `json`, and any agent's `activity` since.

    `on_change` is told whether the change should be written at once. A child that runs inside its
    parent's invocation has no record, so its changes also go to the run that holds the lease.
    """

    def __init__(
        self, json: str | None = None, on_change: Callable[[bool], None] = lambda is_urgent: None
    ) -> None:
        self.json = json
        self.activity: str | None = None
        self._on_change = on_change
        self._root: CustomStatus | None = None
        self._activity_of: CustomStatus | None = None

    def for_child(self) -> "CustomStatus":
        child = CustomStatus()
        child._root = self._root or self
        return child

    def set(self, value: Any) -> None:
        json = None if value is None else dump_plain(to_plain(value))
        if json is not None and len(json) > limits.CUSTOM_STATUS_BYTES:
            raise TooLarge(
                f"The status is {len(json):,} bytes as JSON; the limit is "
                f"{limits.CUSTOM_STATUS_BYTES:,}. Pass set_status a short text or a few counts."
            )
        root = self._root or self
        self.json = root.json = None if json is None else json.decode()
        root.activity = None
        root._on_change(True)

    def set_activity(self, text: str | None) -> None:
        """Show the text in place of the status. None ends it, unless a sibling has set its own."""
        root = self._root or self
        if text is not None or root._activity_of is self:
            root.activity, root._activity_of = text, self
            root._on_change(False)
