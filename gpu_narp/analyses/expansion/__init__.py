"""The cheapest additions that meet the criteria. A *build* is a count of blocks for each candidate."""
