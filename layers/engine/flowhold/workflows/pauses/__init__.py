"""Carries out a function's pauses: their nodes, their stored frame and their results."""
