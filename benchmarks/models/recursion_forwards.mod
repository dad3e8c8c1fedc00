# A recursion with wide layers: the water in 900 reservoirs, week after week.
set RESERVOIRS := 1..900;
set WEEKS := 0..1040;
param rain{r in RESERVOIRS, w in WEEKS} := (3 * r + 5 * w) mod 17;
param level{r in RESERVOIRS, w in WEEKS} :=
    if w = 0 then 50 else min(120, 0.95 * level[r,w-1] + rain[r,w]);
var release{r in RESERVOIRS, w in WEEKS} >= 0, <= level[r,w];
maximize water: sum{r in RESERVOIRS, w in WEEKS} release[r,w];
printf "%.12g\n", sum{r in RESERVOIRS} level[r,1040];
end;
