# Reads a table. With `sums`, it also adds up every value.
param sums binary default 0;
param driver symbolic;
param source symbolic;
param query symbolic;
set LANES dimen 2;
param cost{LANES};
table lanes IN driver source query: LANES <- [plant, market], cost;
var x >= 0;
minimize total: (if sums then sum{(p,m) in LANES} cost[p,m] else 1) * x;
s.t. count: x >= card(LANES);
end;
