"""Runs an algorithm that is written once, in CasADi expressions, as C or on CasADi's VM."""
