"""The slot problem of amplify-and-forward: chords above the SNR, under which the relays part (docs/bound.md)."""
