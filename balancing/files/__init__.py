"""Files to frames, and back: bytes -> a `RawTable` of untouched cells -> columns of numbers and labels."""
