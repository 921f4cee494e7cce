/** The median, and the spread: the range of the samples as a share of the median. */
function summarise(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  const median = (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
  return { median, spread: (sorted.at(-1) - sorted[0]) / median, samples };
}

/** Joins a comparison with its samples. A peer without samples was skipped. */
export function resultOf({ title, unit, ours, peers }, samplesOf) {
  const judge = (value, target) => (target === undefined ? {} : { target, met: value <= target });
  const own = summarise(samplesOf(ours));
  const against = peers.filter(samplesOf).map((peer) => {
    const theirs = summarise(samplesOf(peer));
    const ratio = own.median / theirs.median;
    return { label: peer.label, size: peer.size, ...theirs, ratio, ...judge(ratio, peer.target) };
  });
  return { title, unit, size: ours.size, ...own, ...judge(own.median, ours.target), against };
}

/** A Markdown table, which reads well in a terminal too. */
export function formatResults(results) {
  const short = (value) => String(Number(value.toPrecision(3)));
  const amount = ({ median, spread }, unit) => `${short(median)} ${unit} (${Math.round(spread * 100)}%)`;
  const verdict = ({ target, met }) =>
    target === undefined ? '' : `${short(target)}, ${met ? 'met' : 'MISSED'}`;
  const rows = results.flatMap((result) => {
    const own = [result.title, amount(result, result.unit)];
    if (result.against.length === 0) return [[...own, '', '', verdict(result)]];
    return result.against.map((peer, index) => [
      ...(index === 0 ? own : ['', '']),
      `${peer.label}: ${amount(peer, result.unit)}`,
      peer.ratio.toFixed(2),
      verdict(peer),
    ]);
  });
  const table = [['Work', 'Median (spread)', 'Beside', 'Ratio', 'At most'], ...rows];
  const widths = table[0].map((_, column) => Math.max(...table.map((row) => row[column].length)));
  table.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return table
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`)
    .join('\n');
}
