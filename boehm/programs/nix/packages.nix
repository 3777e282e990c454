# A package set in the manner of Nixpkgs: a fixed point under overlays, evaluated in full.
{ rounds }:
let
  inherit (builtins) attrValues concatStringsSep foldl' genList hashString listToAttrs mapAttrs;
  count = 2000;
  name = index: "package-${toString index}";
  fix = f: let self = f self; in self;

  base = self: listToAttrs (genList (index: {
    name = name index;
    value = {
      version = index;
      flags = genList (flag: "--with-${toString flag}") 8;
      inputs = map (divisor: self.${name (index / divisor)}.version) [ 2 3 5 7 ];
    };
  }) count);

  extend = set: layer: self: mapAttrs (_: old: old // {
    version = old.version + layer;
    flags = old.flags ++ [ "--layer-${toString layer}" ];
  }) (set self);

  describe = package: concatStringsSep " " (package.flags ++ map toString package.inputs);
  evaluate = round: fix (foldl' extend base (genList (layer: layer + round) 10));
  digest = previous: round:
    hashString "md5" (concatStringsSep previous (map describe (attrValues (evaluate round))));
in
foldl' digest "" (genList (round: round) rounds)
