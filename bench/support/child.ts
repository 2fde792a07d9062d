// What every measured process has.
import { setTimeout as sleep } from 'node:timers/promises';

export type CommandTable = Record<string, (argument: never) => unknown>;

/** In MiB, after forced collections. */
export async function memory(): Promise<number> {
  for (let round = 0; round < 4; round++) {
    await sleep(20);
    globalThis.gc?.();
  }
  return process.memoryUsage.rss() / 2 ** 20;
}

export function serveCommands(commands: CommandTable): void {
  process.on('disconnect', () => process.exit());
  process.on('message', async ([command, argument]: [string, never]) => {
    process.send?.({ result: await commands[command]?.(argument) });
  });
}
