"""The lines of a file, for the readers here. They lie a level up because earth/ reads files too."""

from .._text_files import line_error, read_lines

__all__ = ["line_error", "read_lines"]
