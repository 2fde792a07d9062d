export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.floor(sorted.length / 2)] ?? NaN;
}

/** The median of `a[i] / b[i]`, for samples that were taken next to each other. */
export function medianRatio(a: number[], b: number[]): number {
  return median(a.map((value, round) => value / (b[round] ?? NaN)));
}

export function report(
  name: string,
  value: number,
  target?: { min: number } | { max: number },
): void {
  let verdict = '';
  if (target) {
    const met = 'min' in target ? value >= target.min : value <= target.max;
    if (!met) process.exitCode = 1;
    const bound = 'min' in target ? `>= ${target.min}` : `<= ${target.max}`;
    verdict = `  target ${bound}  ${met ? 'met' : 'MISSED'}`;
  }
  console.log(`  ${name.padEnd(62)}${value.toFixed(3).padStart(10)}${verdict}`);
}
