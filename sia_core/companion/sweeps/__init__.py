"""Independent tasks, run in parallel and cached."""
