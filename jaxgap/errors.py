"""The one exception that jaxgap raises for a cause that the user can mend."""


class InputError(ValueError):
    """Bad input or options. The message names the cause, with file and line where there is one."""
