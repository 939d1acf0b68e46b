// Contours of a density on a grid, by marching squares.

/** For each share, the height above which that share of the grid's mass lies. */
export function heightsHolding(grid, shares) {
  const heights = grid.flat().sort((a, b) => b - a);
  let total = 0;
  const running = heights.map((height) => (total += height));
  return shares.map((share) => heights[running.findIndex((mass) => mass >= share * total)]);
}

/** Closed rings of `[i, j]`, in fractional grid positions, around where `grid[i][j]` is above `height`. */
export function rings(grid, height) {
  const at = ([i, j]) => grid[i]?.[j] ?? 0; // nothing lies outside the grid, so every ring closes
  const isInside = (corner) => at(corner) > height;
  const following = new Map(); // by the side of a square where a contour enters: that point, and the side it leaves by
  for (let i = -1; i < grid.length; i++) {
    for (let j = -1; j < grid[0].length; j++) {
      const corners = [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]];
      const crossed = corners.map((a, k) => [a, corners[(k + 1) % 4]]).filter(([a, b]) => isInside(a) !== isInside(b));
      crossed.forEach(([a, b], k) => {
        if (isInside(a)) return;
        const share = (height - at(a)) / (at(b) - at(a));
        const point = [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])];
        const [inner, outer] = crossed[(k + 1) % crossed.length];
        following.set(`${a} ${b}`, { point, next: `${outer} ${inner}` });
      });
    }
  }
  const found = [];
  for (let side of following.keys()) {
    const ring = [];
    for (let step; (step = following.get(side)); side = step.next) {
      following.delete(side);
      ring.push(step.point);
    }
    found.push(ring);
  }
  return found;
}
