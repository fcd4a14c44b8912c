"""The checks of arguments that the public calls share."""
