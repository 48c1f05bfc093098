"""Lets synchronous code call a user's function, whether it is `def` or `async def`."""

import sys
from collections.abc import Callable, Coroutine
from contextvars import copy_context
from types import CoroutineType
from typing import Any

from flowhold.errors import NodeError


def call_and_wait(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        result = function(*arguments)
        return _run_coroutine(result) if isinstance(result, CoroutineType) else result
    except BaseException as error:
        if _is_cancellation(error):
            raise NodeError("The function's own asyncio task was cancelled.") from None
        raise


def _is_cancellation(error: BaseException) -> bool:
    """Check for asyncio's CancelledError, which is no Exception and would end the invocation."""
    asyncio = sys.modules.get("asyncio")
    if isinstance(error, BaseExceptionGroup):
        return any(map(_is_cancellation, error.exceptions))
    return asyncio is not None and isinstance(error, asyncio.CancelledError)


def _run_coroutine(coroutine: Coroutine[Any, Any, Any]) -> Any:
    import asyncio  # 20 ms of cold start that most apps never need
    from concurrent.futures import ThreadPoolExecutor

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        # An async test is driving the Harness, and a thread runs one loop at a time.
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(copy_context().run, asyncio.run, coroutine).result()
    return asyncio.run(coroutine)
