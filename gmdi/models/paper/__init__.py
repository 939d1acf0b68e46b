"""GMDI and TBMDE, from Li, Wu, Zhou and Ghosh, "Multivariate Density Estimation with Missing Data".

The model is a mixture of m normals at fixed knots s, with weights theta and one bandwidth lambda for each of p columns.
`reference` holds the paper's algorithms as written, and `sampler` the one that fits run.
"""
