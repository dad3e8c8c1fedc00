# Which plants and how much of a battery to use in each of the next 36 hours.

set PLANTS;
set HOURS := 1..36;

param cost{PLANTS} >= 0;            # for each MWh
param capacity{PLANTS} >= 0;        # MW
param load{HOURS} >= 0;             # MW
param start default 0;              # MWh in the battery before the first hour

var output{plant in PLANTS, hour in HOURS} >= 0, <= capacity[plant];
var charge{hour in HOURS} >= 0, <= 20;
var discharge{hour in HOURS} >= 0, <= 20;
var level{hour in HOURS} >= 0, <= 120;

# A little is lost each hour, so the battery charges as late as it can.
s.t. battery{hour in HOURS}: level[hour]
    = 0.999 * (if hour = 1 then start else level[hour-1]) + 0.9 * charge[hour] - discharge[hour];
s.t. serve{hour in HOURS}:
    sum{p in PLANTS} output[p,hour] + discharge[hour] - charge[hour] = load[hour];
minimize total: sum{p in PLANTS, h in HOURS} cost[p] * output[p,h];

data;
param: PLANTS: cost capacity :=
  hydro        10   70
  gas          60   30
  oil          150  50;
end;
