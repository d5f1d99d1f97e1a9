"""What training and evaluation know of any family of systems: a task, its score, a policy, and the loop that plays."""
