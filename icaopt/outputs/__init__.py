"""The forms in which things leave the library: text and HTML tables, and files."""
