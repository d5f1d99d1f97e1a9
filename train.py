"""Train an agent; `--help` lists the options."""

from ehrelay.agents.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
