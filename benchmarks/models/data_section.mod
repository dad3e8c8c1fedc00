# Uses every value of a data section.
set PLANTS;
set MARKETS;
param cost{PLANTS, MARKETS};
var x >= 0;
minimize total: (sum{p in PLANTS, m in MARKETS} cost[p,m]) * x;
s.t. least: x >= 1;
end;
