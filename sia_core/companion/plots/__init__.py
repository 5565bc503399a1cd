"""Figures. They draw tables and compute nothing."""
