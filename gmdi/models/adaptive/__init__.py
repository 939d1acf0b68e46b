"""The adaptive method: mixtures of full-covariance normals that learn how much shape to share."""
