"""Figures, and the pages that gather them."""
