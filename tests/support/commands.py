"""The installed commands, and small models to give them."""

import shutil
import sysconfig
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]

# The optimum is 175: Lille sends 30 to Paris, and Lyon 10 to Paris and 25 to Nice.
SHIPPING = """\
set PLANTS; set MARKETS;
param supply{PLANTS} >= 0; param demand{MARKETS};
param cost{plant in PLANTS, market in MARKETS};
param fee default 0;
var ship{plant in PLANTS, market in MARKETS} >= 0;
minimize total: fee + sum{p in PLANTS, m in MARKETS} cost[p,m] * ship[p,m];
s.t. limit{p in PLANTS}: sum{m in MARKETS} ship[p,m] <= supply[p];
s.t. meet{market in MARKETS}: sum{p in PLANTS} ship[p,market] >= demand[market];
solve;
printf "Lyon sends %g\\n", sum{m in MARKETS} ship['Lyon',m];
data;
set PLANTS := Lyon Lille; set MARKETS := Paris Nice;
param supply := Lyon 50 Lille 30;
param demand := Paris 40 Nice 25;
param cost: Paris Nice := Lyon 4 3  Lille 2 9;
end;
"""

# Splitting numbers into equal halves six times at once: far beyond any test's patience.
HARD_MIP = """\
param a{1..6, 1..50} := floor(Uniform(0, 100));
var x{1..50} binary;
s.t. half{i in 1..6}: sum{j in 1..50} a[i,j] * x[j] = sum{j in 1..50} a[i,j] div 2;
"""
# The same with a penalty for missing: solutions are easy to find, and the best is not.
HARD_OPTIMUM = HARD_MIP.replace("var x", "var over{1..6} >= 0; var x").replace(
    "x[j] =", "x[j] - over[i] ="
)
HARD_OPTIMUM += "minimize miss: 1000 + sum{i in 1..6} over[i];"


def installed(name):
    """The path of one of the project's commands."""
    return shutil.which(name, path=sysconfig.get_path("scripts")) or name
