"""Models of the weight function: bases that expand the terms, and networks."""
