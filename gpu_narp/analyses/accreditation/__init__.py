"""The marginal credit of every resource, from the duals of the steps that lead to a loss."""
