"""The commands, a file each. They import NumPy only after their options are parsed."""
