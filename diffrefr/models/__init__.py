"""Earth models: their parameters, forward solvers, Jacobians and starting models."""
