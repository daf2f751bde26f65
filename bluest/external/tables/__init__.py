"""Tables as people and programs save them.

`reading` turns a file into a `DataTable`. It uses `headers` to find where the table begins, and
`names` and `numbers` to understand its cells. `layouts` tells which model and output each value
belongs to, and `sheet` arranges the values by sample for `pilots` and `tasks`. `logs` reads the
last rows of a solver's file.
"""
