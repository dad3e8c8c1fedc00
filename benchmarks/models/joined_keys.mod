# Keys that are joined from text and numbers.
set SITES := setof{s in 1..500} ('site' & s);
set DAYS := 1..1000;
set SLOTS := setof{s in SITES, d in DAYS} (s & '/' & d);
var held{SLOTS} >= 0;
s.t. keep{s in SITES, d in DAYS: d < 1000}: held[s & '/' & (d + 1)] >= 0.9 * held[s & '/' & d];
printf "%d\n", card(SLOTS);
end;
