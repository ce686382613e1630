"""Files as people save them: bytes -> rows -> a Source of untouched cells -> columns of numbers and labels."""
