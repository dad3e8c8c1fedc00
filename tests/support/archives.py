"""The tables of `SHIPPING`, and zip files of such contents."""

import io
import zipfile

TABLES = {
    "PLANTS.csv": "PLANTS\nLyon\nLille\n",
    "MARKETS.csv": "MARKETS\nParis\nNice\n",
    "supply.csv": "plant,value\nLyon,50\nLille,30\n",
    "demand.csv": "market,value\nParis,40\nNice,26\n",
    "cost.csv": "plant,market,value\nLyon,Paris,4\nLyon,Nice,3\nLille,Paris,2\nLille,Nice,9\n",
}
OPTIMUM = 178  # Nice needs one more than in the model's own data

READING = """set K; param v{K};
table t IN "%s" "%s": K <- [k], v;
printf "%%g\\n", sum{k in K} v[k];
"""
WRITING = 'table t{k in 1..%d} OUT "%s" "%s": k, 10 * k ~ v;\n'


def under(folder, contents):
    return {f"{folder}/{name}": content for name, content in contents.items()}


def zipped(contents):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return file.getvalue()
