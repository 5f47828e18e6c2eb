"""What every package leans on: array types, compiling, deadlines, files and workers."""
