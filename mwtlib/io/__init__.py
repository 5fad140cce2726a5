"""Our own formats: cases and plans."""
