import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readClientHello } from 'tlscraft';

/** For a headless Chromium with an empty profile that can reach nothing but loopback. */
export function chromiumArguments(profileFolder: string): string[] {
  return [
    '--headless',
    '--disable-gpu',
    '--disable-quic',
    '--no-first-run',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
    `--user-data-dir=${profileFolder}`,
    // Chromium refuses to run as root with its sandbox on.
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
  ];
}

/** Every name resolves to loopback, and all but localhost goes to `proxyPort`, which refuses it. */
function firefoxArguments(profileFolder: string, proxyPort: number): string[] {
  const preferences = {
    'network.dns.native-is-localhost': true,
    'network.proxy.type': 1,
    'network.proxy.http': '127.0.0.1',
    'network.proxy.http_port': proxyPort,
    'network.proxy.ssl': '127.0.0.1',
    'network.proxy.ssl_port': proxyPort,
    'network.proxy.allow_bypass': false,
    'network.proxy.failover_direct': false,
  };
  const lines = Object.entries(preferences).map(
    ([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`,
  );
  writeFileSync(join(profileFolder, 'user.js'), lines.join(''));
  return ['--headless', '--no-remote', '--profile', profileFolder];
}

export function trustInNss(store: string, root: string): void {
  mkdirSync(store, { recursive: true });
  const certutil = (args: string[], input?: string): unknown =>
    execFileSync('certutil', ['-d', `sql:${store}`, ...args], {
      input,
      env: { ...process.env, LD_PRELOAD: '' },
    });
  certutil(['-N', '--empty-password']);
  certutil(['-A', '-a', '-t', 'C,,', '-n', 'test'], root);
}

export type Browser = 'chromium' | 'firefox-esr';

/** Shows an installed browser a loopback URL until `done` settles. It trusts `root`. */
export async function withBrowser<T>(
  program: Browser,
  url: string,
  done: Promise<T>,
  { root, flags = [] }: { root?: string; flags?: string[] } = {},
): Promise<T> {
  const proxy = createServer((socket) => socket.destroy());
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  const folder = mkdtempSync(join(tmpdir(), 'tlscraft-browser-'));
  const isChromium = program === 'chromium';
  if (root) trustInNss(isChromium ? join(folder, '.pki', 'nssdb') : folder, root);
  const args = isChromium
    ? chromiumArguments(folder)
    : firefoxArguments(folder, (proxy.address() as AddressInfo).port);
  const env = { ...process.env, HOME: folder, LD_PRELOAD: '' };
  const browser = spawn(program, [...args, ...flags, url], {
    env,
    stdio: 'ignore',
    timeout: 60_000,
  });
  const exited = once(browser, 'exit');
  try {
    return await Promise.race([
      done,
      exited.then(() => Promise.reject(new Error(`${program} ended early`))),
    ]);
  } finally {
    browser.kill();
    await exited;
    proxy.close();
    rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  }
}

/** Starts an installed browser against a loopback port, and returns the records of its hello. */
export async function captureHello(program: Browser): Promise<Buffer> {
  const server = createServer((socket) => socket.on('error', () => {}).unref());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const records = once(server, 'connection').then(async ([socket]: Socket[]) => {
    await readClientHello(socket as Socket);
    return socket?.read() as Buffer;
  });
  const url = `https://localhost:${(server.address() as AddressInfo).port}/`;
  return withBrowser(program, url, records).finally(() => server.close());
}
