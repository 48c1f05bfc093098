"""Workflows written in Python. They become the same document that a definition's file holds."""
