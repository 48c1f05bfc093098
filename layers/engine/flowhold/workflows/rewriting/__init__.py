"""Rewrites an async function so that it can stop at a pause, and go on from there elsewhere."""

from flowhold.workflows.rewriting.model import PAUSES, Driver, Paused, Place, Point, Returned
from flowhold.workflows.rewriting.program import Program, compile_program

__all__ = ["PAUSES", "Driver", "Paused", "Place", "Point", "Program", "Returned", "compile_program"]
