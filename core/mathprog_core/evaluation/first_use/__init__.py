"""Works out glpsol's order of columns and displayed members, which is the order of first use.

    s.t. c{j in J, i in I}: x[i,j] >= 0;    # glpsol lists x[1,1] x[2,1] x[1,2] x[2,2]

The array engine makes members in bulk and keeps them in domain order. When glpsol's order is
asked for, the statements that have run are walked again, on arrays, and only into the parts that
lead to a member without a place yet. A run that does not ask pays nothing.
"""
