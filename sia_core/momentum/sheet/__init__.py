"""The momentum balance of a `Sheet`, in three dimensions."""
