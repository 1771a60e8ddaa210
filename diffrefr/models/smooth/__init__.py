"""Rays in a smooth section."""
