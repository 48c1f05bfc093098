"""Lambda events in, calls on `flowhold.runs` out.

Each module has `bind`, which makes its handler for a given Runtime, and `make_handler`, which is
what a deployed function exports.
"""

import gc
import os

# Imports and decoded memory make many objects and hardly any cycles. At Python's own threshold,
# garbage collection takes about 7% of a cold start.
if "AWS_LAMBDA_FUNCTION_NAME" in os.environ:
    gc.set_threshold(100_000)
