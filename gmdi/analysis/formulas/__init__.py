"""From a formula in R's notation to a regression's terms and rows. The text is parsed, and never evaluated."""
