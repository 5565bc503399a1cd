"""All that only warns and advises. Nothing here changes a result."""
