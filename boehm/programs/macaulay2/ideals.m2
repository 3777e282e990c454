-- Gröbner bases, resolutions and rational arithmetic: the engine, GMP and the interpreter.
rounds = value last scriptCommandLine

cyclic = R -> (
    n := numgens R;
    sums := for d from 1 to n - 1 list sum(n, i -> product(d, j -> R_((i + j) % n)));
    ideal append(sums, product gens R - 1))

kept = new MutableHashTable
for turn from 1 to rounds do (
    R := QQ[vars(0 .. 4)];
    basisSize := numgens source gens gb cyclic R;
    S := ZZ/32003[vars(0 .. 7)];
    resolved := res minors(2, genericMatrix(S, S_0, 2, 4));
    ranks := apply(4, i -> rank resolved_i);
    expansion := (sum gens R + turn / 7)^9;
    for p in partitions 18 do kept#(turn % 3, toList p) = sum(toList p, k -> turn / k);
    print toString(basisSize, ranks, size expansion, #kept, sum values kept))
