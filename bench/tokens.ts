import { race, rate } from './support/race';
import { report } from './support/report';

export async function run(): Promise<void> {
  const [engine, direct, engineOffloaded, directOffloaded] = await race(
    ['softhsm', 'direct', 'softhsmOffloaded', 'directOffloaded'],
    { count: 4000 },
  );
  report('loadPkcs11 with one session, rate against the engine', rate(direct, engine, ['server']), {
    min: 1,
  });
  report('the same, both offloaded', rate(directOffloaded, engineOffloaded, ['server']), {
    min: 1,
  });
  report('the same, each as it is by default', rate(directOffloaded, engine, ['server']));

  // By the clock, since the token's time is no CPU.
  const [one, sixteen] = await race(['slowTokenOneSession', 'slowToken'], {
    count: 300,
    concurrency: 32,
  });
  report(
    'a 20 ms token, rate with 16 sessions against one',
    sixteen.server.perSecond / one.server.perSecond,
    { min: 10 },
  );
}
