"""The paper's studies (docs/paper-studies.md), and checks against published formulas (docs/published.md)."""
