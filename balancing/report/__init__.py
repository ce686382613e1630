"""Words, pictures and pages about a fit."""
