"""Imports workflow functions from text, as a new deployment's process would."""

import linecache
import sys
from datetime import timedelta
from types import ModuleType

from flowhold import App

FILE, MODULE = "/workflows/deployed.py", "deployed_workflows"


def imported(text, **names):
    """Run the text as a fresh module, which takes the place of the last one."""
    linecache.cache[FILE] = (len(text), None, text.splitlines(keepends=True), FILE)
    module = sys.modules[MODULE] = ModuleType(MODULE)
    vars(module).update(names)
    exec(compile(text, FILE, "exec", dont_inherit=True), vars(module))
    return module


def app_of(text, **names):
    """The text registers its functions with `app`."""
    return imported(text, app=App(), timedelta=timedelta, **names).app
