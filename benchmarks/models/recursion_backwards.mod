# Dynamic programmes: a store's value from the last hour back, and the loads of a lorry.
param hours := 300;
set LEVELS := 0..400;
param price{h in 1..hours} := 30 + (h * h) mod 41;
param worth{h in 1..hours + 1, l in LEVELS} :=
    if h > hours then 0
    else max{sold in -8..8: l - sold in LEVELS} (price[h] * sold + worth[h+1,l-sold]);
param weight{i in 1..200} := 5 + (i * 29) mod 43;
param loads{i in 0..200, room in 0..4000} :=
    if i = 0 then 1
    else (sum{n in 0..1: n * weight[i] <= room} loads[i-1,room-n*weight[i]]) mod 9973;
printf "%.12g %d\n", sum{l in LEVELS} worth[1,l], loads[200,4000];
end;
