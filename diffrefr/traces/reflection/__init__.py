"""Enough reflection processing to judge statics, and to feed back on them."""
