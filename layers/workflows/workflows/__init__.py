"""Your side of the stack. The functions import `app` from here."""

# Importing a module registers its node types.
from workflows import access, articles, assistant, conversation, expenses
from workflows.application import app

__all__ = ["access", "app", "articles", "assistant", "conversation", "expenses"]
