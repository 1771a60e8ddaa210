"""Figures, and the HTML reports that contain them."""
