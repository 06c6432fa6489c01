"""AC power flow on a MATPOWER case, for the analyses that need voltages."""
