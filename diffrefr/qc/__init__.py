"""Checks of the picks that need no model of the earth, in NumPy."""
