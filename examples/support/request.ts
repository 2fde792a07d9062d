import * as tls from 'node:tls';

export interface Outcome {
  /** What the server said, or why it did not. */
  text: string;
  resumed: boolean;
  session?: Buffer;
}

/** Connects to a loopback port, and reads until the server closes. */
export function request(port: number, options: tls.ConnectionOptions): Promise<Outcome> {
  const socket = tls.connect({ port, host: '127.0.0.1', servername: 'localhost', ...options });
  const outcome: Outcome = { text: '', resumed: false };
  socket.on('secureConnect', () => (outcome.resumed = socket.isSessionReused()));
  socket.on('session', (session) => (outcome.session = session));
  socket.on('data', (data) => (outcome.text += data));
  socket.on('error', ({ reason, code }) => {
    outcome.text = `refused (${reason?.replace(/.*alert /, '') ?? code})`;
    socket.destroy();
  });
  return new Promise((resolve) =>
    socket.on('close', () => resolve({ ...outcome, text: outcome.text || 'refused' })),
  );
}
