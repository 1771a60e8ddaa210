"""Generated picks and shot records over known earths."""
