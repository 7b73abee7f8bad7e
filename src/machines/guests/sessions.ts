import { readFile } from 'node:fs/promises';
import { ignored } from '../../util/debug.js';
import { messageOf } from '../../util/errors.js';
import type { SshConnection } from '../ssh/connection.js';
import { publicKey } from '../ssh/keys.js';
import type { Workspace } from '../workspace/paths.js';
import { address, CONTROL, guestName } from '../workspace/topology.js';

/** Kept-open SSH connections: one to the control guest, and through it one to each replica. */
export class Sessions {
  private readonly open = new Map<number, Promise<SshConnection>>();

  constructor(
    private readonly workspace: Workspace,
    private readonly port: () => number,
  ) {}

  /**
   * A failure may date from before this call, when the replica was still booting: that of an attempt
   * under way, or of the control guest's ARP requests for an earlier one. Those get a second try.
   */
  async to(id: number): Promise<SshConnection> {
    const joined = this.open.has(id);
    try {
      return await this.shared(id);
    } catch (error) {
      const stale = messageOf(error).includes('No route to host');
      if (!stale && !(joined && messageOf(error).includes('Connection refused'))) throw error;
      ignored(`connecting to ${guestName(id)}`)(error);
      return this.shared(id);
    }
  }

  /** For a guest that has forgotten its end. The replicas' connections go with the control guest's. */
  drop(id: number): void {
    for (const [each, session] of this.open) {
      if (id !== CONTROL && each !== id) continue;
      this.open.delete(each);
      session.then((connection) => connection.close()).catch(ignored('closing an SSH connection'));
    }
  }

  /** A new connection that nobody shares. The caller closes it. */
  async connect(id: number): Promise<SshConnection> {
    const { SshConnection } = await import('../ssh/connection.js');
    const privateKey = await readFile(this.workspace.userKey);
    const hostKey = await publicKey(this.workspace.hostKey(id));
    const via =
      id === CONTROL
        ? this.port()
        : await (await this.to(CONTROL)).forward(address(id, 'management'), 22);
    return SshConnection.open({ name: guestName(id), via, privateKey, hostKey });
  }

  private shared(id: number): Promise<SshConnection> {
    const known = this.open.get(id);
    if (known !== undefined) return known;
    const session = this.connect(id);
    const forget = (): void => {
      if (this.open.get(id) === session) this.drop(id);
    };
    session.then((connection) => connection.closed.then(forget, forget), forget);
    this.open.set(id, session);
    return session;
  }
}
