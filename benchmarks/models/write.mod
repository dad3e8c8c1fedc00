# Writes two text keys and a number.
param driver symbolic;
param target symbolic;
param plants;
param markets;
set PLANTS := setof{k in 1..plants} 'plant' & k;
set MARKETS := setof{k in 1..markets} 'market' & k;
param size{p in PLANTS} := length(p) + substr(p, 6) / 7;
param reach{m in MARKETS} := substr(m, 7) / 3;
table lanes{p in PLANTS, m in MARKETS} OUT driver target 'DELETE FROM written;' 'written':
    p ~ plant, m ~ market, size[p] * reach[m] ~ cost;
end;
