"""A naive implementation of the rule language, to hold the engine against.

It shares only the syntax tree with the engine. It recomputes everything after every message, one match at a time, and
never forgets.
"""
