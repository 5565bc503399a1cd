"""What only the notebooks and the `sia` command need. The rest of the package runs without it."""
