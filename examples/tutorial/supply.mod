# Which power plants should supply each region, year by year?

set PLANTS;
set REGIONS;
set YEARS;

param cost{PLANTS} >= 0;                # euros for each MWh
param emissions{PLANTS} >= 0;           # tonnes of CO2 for each MWh
param potential{PLANTS, YEARS} >= 0;    # GWh
param demand{REGIONS, YEARS} >= 0;      # GWh
param carbon_price >= 0;                # euros for each tonne

var supply{plant in PLANTS, region in REGIONS, year in YEARS} >= 0;    # GWh
var emitted{year in YEARS};                                            # kilotonnes

minimize total_cost:    # thousands of euros
    sum{p in PLANTS, r in REGIONS, y in YEARS} cost[p] * supply[p,r,y]
    + sum{y in YEARS} carbon_price * emitted[y];

s.t. meet_demand{region in REGIONS, year in YEARS}:
    sum{p in PLANTS} supply[p,region,year] >= demand[region,year];
s.t. within_potential{plant in PLANTS, year in YEARS}:
    sum{r in REGIONS} supply[plant,r,year] <= potential[plant,year];
s.t. add_up_emissions{year in YEARS}:
    emitted[year] = sum{p in PLANTS, r in REGIONS} emissions[p] * supply[p,r,year];

end;
