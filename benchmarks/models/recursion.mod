# Recursive parameters and a recursive set.
param n := 500;
param paths{i in 0..n, j in 0..n} :=
    if i = 0 or j = 0 then 1 else (paths[i-1,j] + paths[i,j-1]) mod 10007;
param balance{t in 0..20000} := if t = 0 then 100 else 0.999 * balance[t-1] + t mod 7;
set STEPS := setof{i in 1..300} (i, 1 + (i * i) mod 300);
set REACHED{k in 0..40} dimen 2 :=
    if k = 0 then STEPS
    else REACHED[k-1] union setof{(a,b) in REACHED[k-1], (b,c) in STEPS} (a,c);
var x >= 0;
minimize total: (sum{i in 0..n} paths[i,n] + sum{t in 0..20000} balance[t]) * x;
s.t. least: x >= card(REACHED[40]);
end;
