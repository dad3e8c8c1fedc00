# Which plants to build in each of four years, as demand and the price of carbon rise.

set TECH;
set YEAR;
set SLICE;

param hours{SLICE} > 0;                         # thousands a year
param load{SLICE} >= 0;                         # GW
param growth{YEAR} > 0;
param carbon_price{YEAR} >= 0;                  # euros a tonne
param annuity{TECH} >= 0;                       # million euros a year, for each GW
param fuel{TECH} >= 0;                          # euros for each MWh
param emits{TECH} >= 0;                         # tonnes for each MWh
param life{TECH} > 0;                           # years
param available{TECH, SLICE} >= 0, <= 1, default 1;
param existing{TECH, YEAR} >= 0, default 0;     # GW
param cap default 1e4;                          # million tonnes
param budget default 1e6;                       # million euros
param weight{TECH} default 0;

var build{tech in TECH, year in YEAR} >= 0;                   # GW
var output{tech in TECH, year in YEAR, slice in SLICE} >= 0;  # GW
var spent;
var emitted;

minimize cost: spent;
minimize emissions: emitted;
minimize weighted: sum{t in TECH, y in YEAR} weight[t] * build[t,y];

s.t. serve{y in YEAR, s in SLICE}: sum{t in TECH} output[t,y,s] >= growth[y] * load[s];
s.t. capacity{t in TECH, y in YEAR, s in SLICE}: output[t,y,s] <= available[t,s]
    * (existing[t,y] + sum{b in YEAR: b <= y and y < b + life[t]} build[t,b]);
s.t. spending: spent = sum{t in TECH, y in YEAR} (
    annuity[t] * sum{b in YEAR: b <= y and y < b + life[t]} build[t,b]
    + sum{s in SLICE} hours[s] * (fuel[t] + carbon_price[y] * emits[t]) * output[t,y,s]);
s.t. emitting: emitted = sum{t in TECH, y in YEAR, s in SLICE} hours[s] * emits[t] * output[t,y,s];
s.t. within_cap: emitted <= cap;
s.t. within_budget: spent <= budget;

data;
param: YEAR: growth carbon_price :=
  2030       1      0
  2035       1.1    40
  2040       1.25   80
  2045       1.4    120;
param: SLICE: hours load :=
  night       4     6
  day         4.26  10
  peak        0.5   14;
param: TECH: annuity fuel emits life :=
  coal       150     20   0.9   40
  gas        60      55   0.4   25
  wind       170     0    0     25
  solar      70      0    0     15;
param available :=
  [wind,*]  night 0.4  day 0.3  peak 0.1
  [solar,*] night 0    day 0.3  peak 0.05;
end;
