"""What analyses share: options, variants of a study, paired runs and the shape of an answer."""
