"""`python -m superplan` is the `superplan` command."""

from superplan.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
