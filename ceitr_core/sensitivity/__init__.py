"""What would change the decision: other settings, scenarios, data missing not at random, and confounding."""
