"""Workflows that are written as plain Python functions."""
