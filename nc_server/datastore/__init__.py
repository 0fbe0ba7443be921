"""Running, the candidate, locks, the history and the stores, whatever the transport."""
