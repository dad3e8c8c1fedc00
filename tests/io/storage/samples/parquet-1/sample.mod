# The model of the stored samples beside it. None of these files may ever change.
set S; set s{S}; set YEAR; set EMPTY;
param least{value in S, y in YEAR}; param label symbolic; param fee default 0;
param tax{S} default 0; table taxes IN "CSV" "tax.csv": [S], tax;
var x{value in S, y in YEAR} >= least[value,y];
var X >= 0, <= 1;
minimize total: fee + tax["b"] + X + sum{i in S, y in YEAR} x[i,y];
s.t. con{y in YEAR}: sum{i in S} x[i,y] >= 1;
solve;
display S, s, YEAR, EMPTY, label;
printf{i in S, y in YEAR} "%.17g\n", least[i,y];
data;
set S := b 1 '1' '007'; set s[b] := z a; set s[1] := ; set s['1'] := 1; set s['007'] := ;
set YEAR := 2030 2020; set EMPTY := ;
param least default 0.1 := b 2020 0.30000000000000004 '1' 2030 2;
param label := '12';
end;
