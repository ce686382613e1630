"""Effects and their standard errors."""
