"""The rules of a step that the host shares with the NumPy engine: storage, schedules, DC flow and counted shed."""
