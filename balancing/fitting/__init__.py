"""How an estimand, a method and a model become problems, and their solutions weights."""
