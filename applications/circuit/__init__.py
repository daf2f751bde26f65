"""A study of a program that is not ours: ngspice, from `study.toml`."""
