"""Errors, validation, hashing and the numerical building blocks of every other package."""
