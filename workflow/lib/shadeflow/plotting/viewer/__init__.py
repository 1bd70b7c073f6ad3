"""The interactive viewers: each is one offline page, drawn with WebGL 2."""
