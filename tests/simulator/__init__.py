"""Runs the PTX that NVRTC makes, a warp at a time, and estimates how long a card would take.

`ptx` compiles and parses. `instructions` says in C++ what each opcode does, and `assembler` lays the program out as a
table, with the points of `reconvergence`. `warp.h` runs it, with `memory.h` and `clock.h`. `module` is what a launch
calls, and `card` has the constants of the card and the estimate.
"""
