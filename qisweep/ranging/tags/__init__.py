"""Time-tag files become sorted streams, with one reader a format; and their cross-correlation."""
