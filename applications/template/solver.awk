# Stands in for your solver: the tip deflection of a tapered cantilever, by the midpoint rule.
{ sub(/\r$/, "") }  # a template may have been saved with Windows line ends
{ given[$1] = $2 + 0 }
END {
    n = given["cells"]
    for (i = 0.5; i < n; i++)
        total += (1 - i / n) ^ 2 / (1 - given["taper"] * i / n) ^ 3 / n
    printf "deflection %.17g\n", given["load"] * total
}
