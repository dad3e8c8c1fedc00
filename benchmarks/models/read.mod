# Reads a table, and uses every value.
param driver symbolic;
param source symbolic;
param query symbolic;
set LANES dimen 2;
param cost{LANES};
table lanes IN driver source query: LANES <- [plant, market], cost;
var x >= 0;
minimize total: (sum{(p,m) in LANES} cost[p,m]) * x;
s.t. count: x >= card(LANES);
end;
