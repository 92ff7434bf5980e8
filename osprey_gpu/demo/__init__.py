"""A small simulated DIA experiment with known answers, for the demo and the tests."""
