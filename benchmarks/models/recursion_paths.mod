# The quickest trip between each pair of towns, with ever more towns allowed as stops.
param last := 90;
set TOWNS := 1..last;
param direct{a in TOWNS, b in TOWNS} := if a <> b then 5 + (a * a + 17 * b) mod 89;
param hours{stops in 0..last, a in TOWNS, b in TOWNS} :=
    if stops = 0 then direct[a,b]
    else min(hours[stops-1,a,b], hours[stops-1,a,stops] + hours[stops-1,stops,b]);
printf "%d\n", sum{a in TOWNS, b in TOWNS} hours[last,a,b];
end;
