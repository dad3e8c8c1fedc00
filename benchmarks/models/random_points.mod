# Distances, neighbours and ranks over random points.
set TOWNS := 1..1500;
param east{TOWNS} := Uniform(0, 500);
param north{TOWNS} := Uniform(0, 500);
param people{TOWNS} := round(Normal(5000, 800));
param km{a in TOWNS, b in TOWNS} := sqrt((east[a] - east[b])^2 + (north[a] - north[b])^2);
set NEAR{a in TOWNS} := {b in TOWNS: km[a,b] <= 40};
param larger{a in TOWNS} := card({b in TOWNS: people[b] > people[a]});
var clinic{TOWNS} binary;
minimize cost: sum{a in TOWNS} (1 + larger[a] / 100) * clinic[a];
s.t. reach{a in TOWNS}: sum{b in NEAR[a]} clinic[b] >= 1;
printf "%.12g\n", sum{a in TOWNS} larger[a] * card(NEAR[a]) * km[a,1];
end;
