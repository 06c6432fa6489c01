"""From simulated years to estimates: running sums, strata, control variates and the stopping rule."""
