"""What several notebooks share, and the `sia` command. It changes with them, and is no interface.

`published` has the paper's numbers, `rules` chooses the steps of its experiments, `tables` turns
results into rows, and `notebook` saves them.
"""
