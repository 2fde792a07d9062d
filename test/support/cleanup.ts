const pending = [] as (() => unknown)[];

/** Runs `action` when the current test ends, whether it passes or not. */
export function afterTest(action: () => unknown) {
  pending.push(action);
}

export const mochaHooks = {
  async afterEach() {
    while (pending.length > 0) await pending.pop()!();
  },
};
