"""From flags, a YAML file or keyword arguments to a checked `Config`. One table in options.py drives all three."""
