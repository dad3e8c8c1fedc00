# Random parameters: alone in a statement, several in one, and drawn in a predicate.
param n := 400;
param cost{1..n, 1..n} := Uniform(1, 10);
param weight{1..n, 1..n} := round(Normal(50, 5));
param room{1..n} := 1000 + Irand224() mod 500;
set NEAR := {i in 1..n, j in 1..n: Uniform01() < 0.1};
var x{1..n, 1..n} >= 0;
minimize total: sum{i in 1..n, j in 1..n} cost[i,j] * x[i,j];
s.t. load{i in 1..n}: sum{j in 1..n} weight[i,j] * x[i,j] <= room[i];
s.t. near{(i,j) in NEAR}: x[i,j] + x[j,i] <= Uniform(1, 2);
end;
