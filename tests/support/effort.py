"""How many routes, random cases and repeats the tests try.

The usual run has each behaviour on each dialect, link and server. MATHPROG_TEST_THOROUGH=1 gives
the long run, which also has every combination of them, and more of what is random.
"""

import os


def usually(few, *, thorough):
    return thorough if os.environ.get("MATHPROG_TEST_THOROUGH") else few
