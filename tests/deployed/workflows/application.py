"""Replaces the starter's app, to bundle the definitions beside this file."""

from pathlib import Path

from flowhold import App

app = App(definitions=Path(__file__).parent / "definitions")
