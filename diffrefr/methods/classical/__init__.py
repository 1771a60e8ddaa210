"""The hand methods for one refractor beneath one layer, to compare an inversion with."""
