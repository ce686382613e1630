"""What a solution says about balance, concentration and duality."""
