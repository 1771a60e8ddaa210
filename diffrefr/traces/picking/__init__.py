"""First breaks from shot records."""
