# How much of each kind of power plant to build, for a year made of three kinds of hour.

set PLANTS;
set PERIODS;

param hours{PERIODS} > 0;
param demand{period in PERIODS} >= 0;                    # MW
param build_cost{plant in PLANTS} >= 0;                  # a year, for each MW
param fuel_cost{plant in PLANTS} >= 0, default 0;        # for each MWh
param emits{plant in PLANTS} >= 0, default 0;            # tonnes for each MWh
param available{plant in PLANTS, period in PERIODS} >= 0, <= 1, default 1;
param carbon_price default 0;
param carbon_cap default 1e9;

var build{plant in PLANTS} >= 0;
var output{plant in PLANTS, period in PERIODS} >= 0;

minimize cost: sum{p in PLANTS} (build_cost[p] * build[p]
    + sum{t in PERIODS} hours[t] * (fuel_cost[p] + carbon_price * emits[p]) * output[p,t]);
s.t. serve{period in PERIODS}: sum{p in PLANTS} output[p,period] >= demand[period];
s.t. capacity{plant in PLANTS, period in PERIODS}:
    output[plant,period] <= available[plant,period] * build[plant];
s.t. carbon: sum{p in PLANTS, t in PERIODS} hours[t] * emits[p] * output[p,t] <= carbon_cap;

solve;

table energy{p in PLANTS} OUT "CSV" "energy.csv":
    p~plant, sum{t in PERIODS} hours[t] * output[p,t]~mwh;
printf{p in PLANTS} "%-6s %8.1f MW\n", p, build[p] > "report.txt";

end;
