"""Problems, solvers and the loop that joins them. Nothing here asks which model it has."""
