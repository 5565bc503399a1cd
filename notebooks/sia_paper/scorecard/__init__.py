"""A verdict on each of the paper's numbers and claims, from the tables of the other notebooks."""
