"""Earth models: parameters, and the physics that goes with them."""
