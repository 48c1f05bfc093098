"""Your side of the stack. The functions import `app` from here."""

# Importing a module registers its workflows and node types.
from workflows import access, articles, assistant, conversation, expenses, purchases, reimbursements
from workflows.application import app

__all__ = [
    "access",
    "app",
    "articles",
    "assistant",
    "conversation",
    "expenses",
    "purchases",
    "reimbursements",
]
