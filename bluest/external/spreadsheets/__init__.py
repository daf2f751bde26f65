"""Tables as text. `headers` finds one and `grid` reads it, for every adapter that needs one."""
