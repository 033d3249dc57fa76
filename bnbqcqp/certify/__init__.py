"""Every check on which a claim rests, and its tolerances."""
