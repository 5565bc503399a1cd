"""A whole run, `simulate`: the choice of its steps, its warnings, its records and its file."""
