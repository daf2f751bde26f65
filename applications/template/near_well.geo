// The same, with cells that shrink towards the well.
at_the_well = 0.2;
Include "aquifer.geo";
