"""`python -m mathprog_io`: the `mathprog-io` command, for where that is not on PATH."""

from mathprog_io._cli.main import main

if __name__ == "__main__":
    main()
