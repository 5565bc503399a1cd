"""A user's file in, a Flowline out."""
