import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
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

function firefoxArguments(profileFolder: string): string[] {
  // Every name resolves to loopback, so Firefox's own services are never reached.
  const preferences = 'user_pref("network.dns.native-is-localhost", true);\n';
  writeFileSync(join(profileFolder, 'user.js'), preferences);
  return ['--headless', '--no-remote', '--profile', profileFolder];
}

/** Starts an installed browser against a loopback port, and returns the records of its hello. */
export async function captureHello(program: 'chromium' | 'firefox-esr'): Promise<Buffer> {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const folder = mkdtempSync(join(tmpdir(), 'tlscraft-browser-'));
  const url = `https://localhost:${(server.address() as AddressInfo).port}/`;
  const args = program === 'chromium' ? chromiumArguments(folder) : firefoxArguments(folder);
  const env = { ...process.env, HOME: folder, LD_PRELOAD: '' };
  const browser = spawn(program, [...args, url], { env, stdio: 'ignore' });
  const exited = once(browser, 'exit');
  server.on('connection', (socket) => socket.on('error', () => {}).unref());
  try {
    const connected = once(server, 'connection', { signal: AbortSignal.timeout(60_000) });
    const gone = exited.then(() => Promise.reject(new Error(`${program} ended early`)));
    const [socket] = (await Promise.race([connected, gone])) as [Socket];
    await readClientHello(socket);
    return socket.read();
  } finally {
    server.close();
    browser.kill();
    await exited;
    rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  }
}
