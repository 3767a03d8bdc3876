"""The parts of the scenarios' JSON Schema, which `write_schema.py` puts together."""
