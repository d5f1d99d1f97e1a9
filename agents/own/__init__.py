"""The user's own learner and wrapper (docs/own-learner.md)."""
