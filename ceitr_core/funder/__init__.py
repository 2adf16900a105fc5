"""The funder's next questions. Each is a function of the options and their draws."""
