"""One file a format. Each reads and writes plain arrays, on one rank."""
