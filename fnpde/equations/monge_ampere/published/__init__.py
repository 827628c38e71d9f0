"""The operator splitting of Liu, Leung and Qian (2024)."""
