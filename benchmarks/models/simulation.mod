# Random walks, which are both random and recursive, and an area found by sampling.
param paths := 400;
param price{s in 1..paths, t in 0..400} :=
    if t = 0 then 100 else price[s,t-1] * exp(Normal(0, 0.01));
param x{1..100000} := Uniform01();
param y{1..100000} := Uniform01();
param stored := sum{i in 1..100000} (if x[i]^2 + y[i]^2 < 1 then 1);
param direct := sum{1..500000} (if Uniform01()^2 + Uniform01()^2 < 1 then 1);
var held{1..paths} >= 0;
maximize worth: sum{s in 1..paths} price[s,400] * held[s];
s.t. budget: sum{s in 1..paths} held[s] <= stored + direct;
end;
