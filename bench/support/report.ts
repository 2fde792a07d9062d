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
    const bound = 'min' in target ? `>= ${target.min}` : `<= ${Number(target.max.toFixed(3))}`;
    verdict = `  target ${bound}  ${met ? 'met' : 'MISSED'}`;
  }
  console.log(`  ${name.padEnd(62)}${value.toFixed(3).padStart(10)}${verdict}`);
}

/** Milliseconds for each batch of each task. The tasks take turns, after as many turns to warm up. */
export async function timeInTurn<Name extends string>(
  batch: number,
  tasks: Record<Name, () => unknown>,
  rounds = 15,
): Promise<Record<Name, number[]>> {
  const entries = Object.entries<() => unknown>(tasks).map(([name, task]) => ({
    name,
    task,
    times: [] as number[],
  }));
  for (let round = -rounds; round < rounds; round++) {
    for (const { task, times } of entries) {
      const begin = performance.now();
      for (let done = 0; done < batch; done++) {
        const result = task();
        if (result instanceof Promise) await result;
      }
      if (round >= 0) times.push(performance.now() - begin);
    }
  }
  return Object.fromEntries(entries.map(({ name, times }) => [name, times])) as Record<
    Name,
    number[]
  >;
}
