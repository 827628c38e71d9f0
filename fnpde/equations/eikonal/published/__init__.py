"""The operator splitting of Dacorogna, Glowinski, Kuznetsov and Pan (2004)."""
