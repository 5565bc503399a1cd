"""Result tables, their manifest, and the check of a rerun."""
