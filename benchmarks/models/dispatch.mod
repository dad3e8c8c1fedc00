# Plants, wind farms and batteries meet the demand of a window of hours.
param opens integer;
param closes integer;
set HOURS := opens .. closes;
set PLANTS;
set BATTERIES;

param demand{HOURS};
param rating{PLANTS};
param fuel_cost{PLANTS};
param weather{PLANTS, HOURS} default 1;
param room{BATTERIES};
param held_at_first{BATTERIES};

var output{p in PLANTS, h in HOURS} >= 0, <= weather[p,h] * rating[p];
var inflow{b in BATTERIES, HOURS} >= 0, <= 0.25 * room[b];
var outflow{b in BATTERIES, HOURS} >= 0, <= 0.25 * room[b];
var held{b in BATTERIES, HOURS} >= 0, <= room[b];
var unserved{HOURS} >= 0;

minimize spending: sum{h in HOURS} (2500 * unserved[h] + sum{p in PLANTS} fuel_cost[p] * output[p,h]);

s.t. supply{h in HOURS}:
    unserved[h] + sum{p in PLANTS} output[p,h] + sum{b in BATTERIES} (outflow[b,h] - inflow[b,h]) = demand[h];
s.t. stock{b in BATTERIES, h in HOURS}:
    held[b,h] - 0.9 * inflow[b,h] + outflow[b,h] = if h > opens then held[b,h-1] else held_at_first[b];
s.t. ramping{p in PLANTS, h in opens + 1 .. closes: fuel_cost[p] > 0}:
    -0.3 * rating[p] <= output[p,h] - output[p,h-1] <= 0.3 * rating[p];
end;
