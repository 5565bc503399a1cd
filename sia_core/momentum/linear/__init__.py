"""The linear algebra of the momentum balance: constraints, factorisations and their reuse."""
