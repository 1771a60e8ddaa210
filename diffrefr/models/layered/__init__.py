"""Layers between bilinear interfaces, and the head waves that cross them."""
