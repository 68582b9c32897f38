"""`python -m dkmer` is the `dkmer` command."""

from dkmer.cli.exits import main

main()
