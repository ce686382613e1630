"""Who is weighted to what. Each estimand is a file, and `catalogue` lists them."""
