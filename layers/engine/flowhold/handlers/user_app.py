"""Imports the user's app into a deployed function."""

import importlib
import os

from flowhold.app import App


def user_app() -> App:
    """Sets the variables of the NodeEnvironment parameter first, since imports may read them.

    They come as lines of one variable, because a parameter cannot hold a mapping.
    """
    for line in os.environ.get("FLOWHOLD_NODE_ENVIRONMENT", "").split("\n"):
        if line:
            name, _, value = line.partition("=")
            os.environ[name] = value
    app: App = importlib.import_module("workflows").app
    return app
