"""Ways to hold columns, with the same products. `terms.matrix` joins them."""
