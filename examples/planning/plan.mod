# Production and distribution plan for a maker of oat drinks.
#
# Two plants fill cartons and supply three depots over the coming months. Demand peaks in
# summer, beyond what the filling lines can do, so the plan weighs building stock early against
# overtime and against leaving orders unserved. Quantities are pallets, and money is euros.
#
#     mathprog-io run plan.mod --dsn sqlite:///plan.db

set PLANTS;
set PRODUCTS;
set LANES dimen 2;                          # (plant, depot)
set RECIPES within PLANTS cross PRODUCTS;   # what each plant can make
set ORDERS dimen 3;                         # (depot, product, month)

set MONTHS := min{(d, p, month) in ORDERS} month .. max{(d, p, month) in ORDERS} month;

param line_hours{PLANTS} >= 0;              # a month, without overtime
param overtime_cost{PLANTS} >= 0;           # an hour
param storage{PLANTS} >= 0;
param holding_cost{PRODUCTS} >= 0;          # a pallet and month
param lost_margin{PRODUCTS} >= 0;           # a pallet not delivered
param fill_time{RECIPES} > 0;               # hours a pallet
param making_cost{RECIPES} >= 0;
param freight{LANES} >= 0;
param demand{ORDERS} >= 0;

param overtime_share >= 0, default 0.15;    # try --set overtime_share=0.3

table plants IN "SQL" "plan" "plants":
    PLANTS <- [plant], line_hours, overtime_cost, storage;
table products IN "SQL" "plan" "products":
    PRODUCTS <- [product], holding_cost, lost_margin;
table recipes IN "SQL" "plan" "recipes":
    RECIPES <- [plant, product], fill_time, making_cost;
table lanes IN "SQL" "plan" "lanes":
    LANES <- [plant, depot], freight;
table orders IN "SQL" "plan"
    "SELECT depot, product, month, SUM(pallets) AS pallets FROM order_lines"
    "GROUP BY depot, product, month ORDER BY month, depot, product":
    ORDERS <- [depot, product, month], demand ~ pallets;

var make{(plant, product) in RECIPES, month in MONTHS} >= 0;    # pallets filled
var stock{(plant, product) in RECIPES, month in MONTHS} >= 0;   # pallets at the month's end
var ship{(plant, depot) in LANES, (plant, product) in RECIPES, month in MONTHS:
         (depot, product, month) in ORDERS} >= 0;
var overtime{plant in PLANTS, month in MONTHS} >= 0, <= overtime_share * line_hours[plant];
var unserved{(depot, product, month) in ORDERS} >= 0;

minimize total_cost:
    sum{(f, p) in RECIPES, m in MONTHS}
        (making_cost[f,p] * make[f,p,m] + holding_cost[p] * stock[f,p,m])
  + sum{(d, p, m) in ORDERS, (f, d) in LANES: (f, p) in RECIPES} freight[f,d] * ship[f,d,p,m]
  + sum{f in PLANTS, m in MONTHS} overtime_cost[f] * overtime[f,m]
  + sum{(d, p, m) in ORDERS} lost_margin[p] * unserved[d,p,m];

s.t. line_time{plant in PLANTS, month in MONTHS}:
    sum{(plant, p) in RECIPES} fill_time[plant,p] * make[plant,p,month]
    <= line_hours[plant] + overtime[plant,month];

s.t. warehouse{plant in PLANTS, month in MONTHS}:
    sum{(plant, p) in RECIPES} stock[plant,p,month] <= storage[plant];

s.t. balance{(plant, product) in RECIPES, month in MONTHS}:
    (if month - 1 in MONTHS then stock[plant,product,month-1]) + make[plant,product,month]
    = stock[plant,product,month]
    + sum{(plant, d) in LANES: (d, product, month) in ORDERS} ship[plant,d,product,month];

s.t. serve{(depot, product, month) in ORDERS}:
    sum{(f, depot) in LANES: (f, product) in RECIPES} ship[f,depot,product,month]
    + unserved[depot,product,month] = demand[depot,product,month];

solve;

# The three tables are replaced together, or not at all.

table production_plan{(f, p) in RECIPES, m in MONTHS}
    OUT "SQL" "plan" "mode=replace" "production_plan":
    f ~ plant, p ~ product, m ~ month, make[f,p,m] ~ made, stock[f,p,m] ~ closing_stock;

# A dual is the change in cost for one unit more: here an hour on the line, below a pallet ordered.
table line_use{f in PLANTS, m in MONTHS}
    OUT "SQL" "plan" "mode=replace" "line_use":
    f ~ plant, m ~ month, overtime[f,m] ~ overtime_hours, 0 - line_time[f,m].dual ~ hour_worth;

table service{(d, p, m) in ORDERS}
    OUT "SQL" "plan" "mode=replace" "service":
    d ~ depot, p ~ product, m ~ month, demand[d,p,m] ~ ordered, unserved[d,p,m] ~ unserved,
    serve[d,p,m].dual ~ marginal_cost;

printf "The plan costs %.0f euros and leaves %.0f of %d pallets unserved.\n",
    total_cost, sum{(d, p, m) in ORDERS} unserved[d,p,m], sum{(d, p, m) in ORDERS} demand[d,p,m];

end;
