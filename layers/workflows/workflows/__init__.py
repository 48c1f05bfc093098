"""Your side of the stack. The functions import `app` from here."""

# Importing a module registers its node types.
from workflows import articles, assistant, conversation, expenses
from workflows.application import app

__all__ = ["app", "articles", "assistant", "conversation", "expenses"]
