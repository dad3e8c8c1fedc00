/* What to bake with 10 kg of flour. */

set GOODS;
param profit{GOODS};
param flour{GOODS};
param most{GOODS} default Infinity;

table goods IN "JSONL" "goods.jsonl": GOODS <- [name], profit, flour, most;

var bake{g in GOODS} >= 0, <= most[g];
maximize earnings: sum{g in GOODS} profit[g] * bake[g];
s.t. pantry: sum{g in GOODS} flour[g] * bake[g] <= 10;

solve;

table plan{g in GOODS} OUT "JSONL" "plan.jsonl": g ~ name, bake[g];

end;
