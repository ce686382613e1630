"""Text as people write it: its encoding, its words and its numbers."""
