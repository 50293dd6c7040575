"""`python -m foha_dist` is the `foha` command."""

from foha_dist.cli.main import main

main()
