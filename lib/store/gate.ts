import type {
  KyselyPlugin,
  PluginTransformQueryArgs,
  PluginTransformResultArgs,
  QueryResult,
  RootOperationNode,
  UnknownRow,
} from 'kysely';
import { Refusal } from '../values/refusal.ts';

/** Refuses every query while the database is damaged. An emptied one would say, without an error, that everyone is gone. */
export class Gate implements KyselyPlugin {
  isShut = false;
  /** Set by the server's `DamageWatch`. Checks the database now, and shuts the gate if it is damaged. */
  look: () => Promise<void> = async () => {};

  /** Call this before acting on the absence of a row in a way that is hard to undo. */
  async confirm(): Promise<void> {
    await this.look();
    this.#check();
  }

  transformQuery({ node }: PluginTransformQueryArgs): RootOperationNode {
    this.#check();
    return node;
  }

  async transformResult({ result }: PluginTransformResultArgs): Promise<QueryResult<UnknownRow>> {
    return result;
  }

  #check(): void {
    if (!this.isShut) return;
    throw new Refusal(
      'unavailable',
      'database_damaged',
      'The database is damaged. Tunnels and names stay as they are. On the server, "wiretown status" gives the way out.',
    );
  }
}
