"""`python -m superplan` is the `superplan` command."""

from superplan.cli.main import console

if __name__ == "__main__":
    raise SystemExit(console())
