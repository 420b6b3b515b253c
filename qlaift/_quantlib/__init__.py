"""The only code that imports QuantLib."""
