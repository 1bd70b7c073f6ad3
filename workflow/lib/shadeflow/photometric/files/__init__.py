"""The files of a capture: discovery, light files and decoding."""
