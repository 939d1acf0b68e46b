// Reads CSV as the service writes it: commas, doubled quotes, and a line feed after every row.

const CELL = /(?:"([^"]*(?:""[^"]*)*)"|([^,\n]*))([,\n])/gy;

/** Rows of text, with null for a gap. */
export function parseCsv(text) {
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(CELL)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"') ?? bare) || null);
    if (end === "\n") rows.push([]);
  }
  return rows.slice(0, -1);
}
