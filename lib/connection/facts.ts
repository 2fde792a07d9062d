export type EchStatus = 'none' | 'grease' | 'accepted' | 'rejected';

/** What one feature has learnt about a connection, and others act on or report. */
export interface Facts {
  /** Whether onClientHello listeners will see its hello. */
  hasHelloListeners: boolean;
  /** Whether OpenSSL has yet to act on the first hello, which listeners are looking at. */
  isSteerable: boolean;
  /** Once it is `rejected`, the peer is not the host that the user's callbacks are for. */
  ech: EchStatus;
  /** The server's application settings. */
  alps: Buffer | undefined;
}
