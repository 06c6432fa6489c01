"""The planner's annual study: the outlook over the years, and the reserve margin."""
