"""Retries, restarts or cancels many runs. A batch is itself a run, of a built-in workflow."""
