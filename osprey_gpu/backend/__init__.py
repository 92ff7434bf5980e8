"""The stage interface, and the cuda, native and numpy backends behind it."""
