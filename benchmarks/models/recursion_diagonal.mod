# A recursion whose layers are diagonals: the longest sequence that two others have in common.
param n := 1500;
param first{i in 1..n} := (i * i + i div 7) mod 5;
param second{j in 1..n} := (3 * j + j div 11) mod 5;
param common{i in 0..n, j in 0..n} :=
    if i = 0 or j = 0 then 0
    else max(common[i-1,j], common[i,j-1], common[i-1,j-1] + (if first[i] = second[j] then 1));
printf "%d\n", common[n,n];
end;
