"""Choosing regularization weights and the node spacing by repeated inversions."""
