"""Calibration: make a recipe from a bounded sample of the image.

`automatic` estimates the noise. `alternatives` proposes models and uses of colour, depth and time,
each a `candidate`. `selection` chooses among them by their estimated `risk`, and `residual`
checks what the choice removes.
"""
