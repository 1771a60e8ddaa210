"""Correcting a refraction model with reflection residual statics (Law and Trad, 2018)."""
