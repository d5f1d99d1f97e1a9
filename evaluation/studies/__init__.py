"""The paper's studies, on this project's scenarios (docs/paper-studies.md)."""
