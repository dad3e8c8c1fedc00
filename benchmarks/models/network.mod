# A sparse network of 10 arcs a node, with one sum over a bound slot and one over an equality.
param size;
set NODES := 1..size / 10;
set ARCS := setof{i in NODES, k in 1..10} (i, 1 + (i * 7919 + k * k * 613) mod card(NODES));
var flow{ARCS} >= 0, <= 10;
minimize total: sum{(i,j) in ARCS} (1 + (i + j) mod 17) * flow[i,j];
s.t. balance{n in NODES}:
    sum{(i,n) in ARCS} flow[i,n] - sum{(i,j) in ARCS: i = n} flow[i,j] = n mod 3 - 1;
s.t. intake{n in NODES}: sum{(i,j) in ARCS: j = n} flow[i,j] <= 25;
end;
