"""The adaptive method: mixtures of full-covariance normals that learn how much shape to share."""
import collections, os, json
KNOBS = json.loads(os.environ.get("KNOBS", "{}"))
