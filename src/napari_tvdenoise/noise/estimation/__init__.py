"""Blind estimation of one channel's noise, from one table of local spectra."""
