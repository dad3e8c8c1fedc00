"""Data that is hard to store, and ways to tell whether it came back."""

from pathlib import Path

AWKWARD = r"""
set S; set s{S} dimen 2; set EMPTY; set UNSET default {'d'}; set NONE{S} default {};
set YEAR; set order;
param value{value_ in S}; param Value{S, YEAR}; param label{S} symbolic;
param rate; param blank symbolic; param mathprog_runs default 4; param con symbolic;
param a_name_that_is_far_too_long_for_a_sheet_and_even_for_postgresql_to_keep_1;
param a_name_that_is_far_too_long_for_a_sheet_and_even_for_postgresql_to_keep_2;
param only_default{xmin in YEAR};
display S, EMPTY, UNSET, YEAR, order, blank, mathprog_runs, con;
display {i in S} s[i], NONE[i], label[i];
printf {i in S, y in YEAR} '%.17g %.17g %.17g\n', value[i], Value[i,y], only_default[y];
printf '%.17g %g %g\n', rate,
    a_name_that_is_far_too_long_for_a_sheet_and_even_for_postgresql_to_keep_1,
    a_name_that_is_far_too_long_for_a_sheet_and_even_for_postgresql_to_keep_2;
data;
set S := z 1 '1' '''1''' '007' 'Z' 'z ' '' 0.1 '=1+1' 'a,"b"\';
set s[z] := (2, b) (1, '1') (1, 1); set s[1] := ; set s['1'] := (x, y); set s['''1'''] := ;
set s['007'] := ; set s[Z] := ; set s['z '] := ; set s[''] := ('', ''); set s[0.1] := ;
set s['=1+1'] := ; set s['a,"b"\'] := ;
set EMPTY := ; set YEAR := 2030 2020 1e20 -3; set order := '2' '1';
param value default 0.30000000000000004 := 1 0.1 '1' 1e-300 z 1.7976931348623157e308;
param Value default -1 := z 2020 0.3333333333333333 '007' 1e20 9007199254740993;
param label default '5' := 1 1 '1' '1' z '' Z 2.5;
param rate := 2.2250738585072014e-308; param blank := ''; param con := '12';
param a_name_that_is_far_too_long_for_a_sheet_and_even_for_postgresql_to_keep_1 := 1;
param a_name_that_is_far_too_long_for_a_sheet_and_even_for_postgresql_to_keep_2 := 2;
param only_default default 7 := ;
"""


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def dying_after(files):
    """A Python program like `mathprog-io` that ends as if killed, once it has replaced `files`."""
    return f"""
import os, sys
from mathprog_io._cli.main import execute
replace, left = os.replace, {files}
def counted(source, target):
    global left
    replace(source, target)
    left -= str(target).endswith((".csv", ".parquet"))
    if not left:
        os._exit(137)
os.replace = counted
sys.exit(execute(sys.argv[1:]))
"""
