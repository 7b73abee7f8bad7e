import { readFile } from 'node:fs/promises';
import { ignored } from '../host/debug.js';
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

  to(id: number): Promise<SshConnection> {
    const known = this.open.get(id);
    if (known !== undefined) return known;
    const session = this.connect(id);
    const forget = (): void => {
      if (this.open.get(id) === session) this.drop(id);
    };
    session.then((connection) => connection.closed).then(forget, forget);
    this.open.set(id, session);
    return session;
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
}
