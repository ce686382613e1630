"""A file for each format: its bytes to a `RawTable`, with no cell interpreted."""
