"""A certified OpenID provider on loopback. `make oidc-provider` installs it."""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

from tests.support.prerequisites import unavailable
from tests.support.processes import serving

FOLDER = Path(__file__).resolve().parents[2] / ".cache" / "oidc-provider"


@contextmanager
def serving_provider(port, clients):
    if not shutil.which("node") or not (FOLDER / ".package").is_file():
        unavailable("oidc-provider is not here. Install npm, and run `make oidc-provider`.")
    script = Path(__file__).with_suffix(".mjs")
    with serving(["node", script, FOLDER, str(port), json.dumps(clients)], port):
        yield
