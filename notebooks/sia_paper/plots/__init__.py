"""The figures' style, and the kinds of panel that several notebooks draw."""
