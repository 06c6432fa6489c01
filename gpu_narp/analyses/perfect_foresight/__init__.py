"""The least EUE that any dispatch could reach. It shares no code with the dispatch rule, and so checks it."""
