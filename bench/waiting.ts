import { race, rate } from './support/race';
import { report } from './support/report';

export async function run(): Promise<void> {
  const [stock, prompt, slow] = await race(['stock', 'promptListener', 'slowListener'], {
    concurrency: 200,
  });
  report(
    'a listener that answers at once, 200 at once, rate against stock',
    rate(prompt, stock, ['server']),
  );
  report('a 50 ms listener, 200 at once, rate against stock', rate(slow, stock, ['server']), {
    min: 0.85,
  });
}
