"""A user's file in, a Flowline or a Sheet out."""
