"""What is built on runs. Variants of a study share their years and seed, so their differences are precise."""
