"""The method `auto`: a network predicts the shape, and the shading refines that prediction.

`solve.py` runs the stages in order: `pyramid.py` and `retinex.py` prepare the image,
`prediction.py` runs the network, and `coarse_to_fine.py` minimizes the energy of `energy.py`.
"""
