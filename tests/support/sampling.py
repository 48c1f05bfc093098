"""How much of a long test runs. `make test-all` sets FLOWHOLD_TEST_WHOLE=1, and so runs all of it.

FLOWHOLD_TEST_SEED chooses another sample.
"""

import os
import random
from itertools import islice
from operator import length_hint

# It shares no factor with the number of faults, so a sample of faults that take turns has each.
ONE_IN = 11


def scaled(usual, whole):
    """Choose between a size that shows a behaviour, and the full size."""
    return whole if os.environ.get("FLOWHOLD_TEST_WHOLE") == "1" else usual


def sample(cases):
    """Take every eleventh case, and at least one. The seed and the test's id choose the first."""
    seed = os.environ.get("FLOWHOLD_TEST_SEED", "0") + os.environ["PYTEST_CURRENT_TEST"]
    first = random.Random(seed).randrange(min(ONE_IN, length_hint(cases, ONE_IN)))
    return scaled(islice(cases, first, None, ONE_IN), cases)
