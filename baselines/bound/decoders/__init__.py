"""The slot problem of decode-and-forward: a concave problem for each set of senders (docs/bound.md)."""
