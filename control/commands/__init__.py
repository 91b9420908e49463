"""Each module here is the command of its name, and has a function `command`.

They import heavy packages inside that function, so that `esfera --help` answers at once.
"""
