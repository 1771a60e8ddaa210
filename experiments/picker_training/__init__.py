"""Training the two picking networks on synthetic gathers."""
