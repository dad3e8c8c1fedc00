# A sparse parameter whose full product has 10^10 members.
set S := 1..100;
param ratio{S, S, S, S, S} default 0;
table ratios IN 'CSV' 'ratios.csv': [a, b, c, d, e], ratio;
var x{S, S, S, S, S} >= 0;
s.t. use{a in S, b in S}:
    sum{c in S, d in S, e in S: ratio[a,b,c,d,e] <> 0} ratio[a,b,c,d,e] * x[a,b,c,d,e] <= 100;
end;
