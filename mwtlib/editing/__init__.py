"""The model as a reader changes it: its groups, its switched lines, and what an edit has done."""
