"""Compare policies on the same episodes; `--help` lists the options."""

from ehrelay.evaluation.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
