"""The adaptive model as format 1 stored it. Its kernels compile when a stored fit is first asked."""
