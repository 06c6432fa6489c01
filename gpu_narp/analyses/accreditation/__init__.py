"""The marginal credit of every resource, from the prices of the steps that lead to a loss."""
