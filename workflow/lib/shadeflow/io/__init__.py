"""Readers and writers of every file format. Writes are atomic."""
