"""One event loop for the turns of a framework whose locks and connections belong to a loop.

Each node has a loop of its own, and items run on several threads. Two of those would deadlock on
an agent or a model that they share.
"""

import asyncio
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

_loop = asyncio.new_event_loop()


async def on_shared_loop(work: Coroutine[Any, Any, T]) -> T:
    """It sees the caller's context variables."""
    return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, _loop))


def _serve() -> None:
    while True:
        with suppress(SystemExit):  # a tool's, which its own task reports
            _loop.run_forever()


threading.Thread(target=_serve, name="flowhold-agents", daemon=True).start()
