"""Sharp interfaces between smooth velocity fields, on a mesh whose rows follow them."""
