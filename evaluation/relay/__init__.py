"""What only the relay family adds to an evaluation: the user's own episodes, outage, and its notes and tables."""
