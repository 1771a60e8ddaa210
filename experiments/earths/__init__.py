"""Random earths with known truth, and their picks by a solver that the package does not use."""
