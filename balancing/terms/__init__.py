"""Columns to features: formulas, and a matrix of dense, categorical and sparse blocks."""
