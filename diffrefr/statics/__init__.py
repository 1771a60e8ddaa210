"""Datum statics and depths to rock, computed from a near-surface model."""
