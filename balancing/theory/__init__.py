"""The mathematics as code: losses, the problem, its certificate."""
