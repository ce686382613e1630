"""What can be learnt about weights that were made elsewhere."""
