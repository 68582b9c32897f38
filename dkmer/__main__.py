"""`python -m dkmer` is the `dkmer` command."""

from dkmer.cli import main

main()
