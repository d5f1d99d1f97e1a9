"""Run the paper's studies, and the checks against published results; `--help` lists them."""

from ehrelay.evaluation.studies.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
