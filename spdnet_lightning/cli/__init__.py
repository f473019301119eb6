"""Parse, call, print.

Each command is a module with ``add_arguments(parser)`` and ``run(arguments, overrides)``, where
``overrides`` holds the dotted flags as nested mappings. Its docstring opens its ``--help``.
"""
