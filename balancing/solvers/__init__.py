"""A Problem in, a Solution out. Nothing here knows of frames or treatments."""
