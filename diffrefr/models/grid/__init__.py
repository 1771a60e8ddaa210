"""Velocities on a grid that follows the ground, and first arrivals by the eikonal equation.

The modules of the solver share these terms:

corner
    A node with one neighbour along each axis. It is the stencil from which the node's time is
    computed. A node has one corner for each direction from which a wave can come.
rise
    A node's time minus that of one of the neighbours in its corner.
link
    The derivative of a node's time by that of a neighbour, in the corner that gave the time.
seed
    A time near a source, which is given in closed form before the sweeps begin.
table
    The flat array of all the values that the corners read, chiefly the slowness of each edge.
    Jacobians are first formed by these values, and then chained to the model's parameters.
chunk, lane
    A group of shots that are solved together, and the place of one shot in that group.
slot
    The index of one node of one shot in a chunk's flattened array of times.
rank
    A node's place in the order of dependence: the length of the longest chain of links that leads
    to it from a pick. Nodes of equal rank do not depend on each other.
"""
