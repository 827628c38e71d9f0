"""The papers' tables and their reruns: a module that holds ``PAPER``, beside its CSV file."""
