# A year of hourly operation for `size` stores.
param size;
set HOURS := 1..8760;
set STORES := 1..size;
param price{h in HOURS} := 40 + 20 * sin(h / 4) + 10 * cos(h / 1400);
var charge{STORES, HOURS} >= 0, <= 1;
var discharge{STORES, HOURS} >= 0, <= 1;
var level{s in STORES, HOURS} >= 0, <= 4 + s mod 5;
maximize profit: sum{s in STORES, h in HOURS} price[h] * (discharge[s,h] - charge[s,h]);
s.t. carry{s in STORES, h in HOURS}:
    level[s,h] = level[s, if h = 1 then 8760 else h - 1] + 0.9 * charge[s,h] - discharge[s,h] / 0.9;
s.t. grid{h in HOURS}: sum{s in STORES} (charge[s,h] + discharge[s,h]) <= size / 2;
end;
