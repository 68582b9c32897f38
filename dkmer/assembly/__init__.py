"""Turn the reads of isolates into unitigs, which are then aligned as assemblies are."""
