import { newerFormat, stateError, TestbedError } from './errors.js';
import { isOutOfSpace, overwriteInPlace, readIfExists, writeAtomically } from './files.js';

/** A JSON file that only we write, with the version of its format inside. */
export class JsonFile<T extends object> {
  constructor(
    readonly path: string,
    private readonly version: number,
    private readonly ifDamaged: string,
    /** Checks the content, where users may have edited or copied the file. */
    private readonly schema?: { safeParse(content: unknown): { success: boolean } },
  ) {}

  /** Undefined where there is no such file. */
  async read(): Promise<T | undefined> {
    const text = await readIfExists(this.path);
    if (text === undefined) return undefined;
    const { version, ...content } = this.parse(text);
    if (typeof version === 'number' && version > this.version)
      throw newerFormat(this.path, version, this.version);
    if (version !== this.version || this.schema?.safeParse(content).success === false)
      throw this.damaged();
    return content as T;
  }

  /** On a full disk this still works, as long as the file does not grow by a block. */
  async write(content: T): Promise<void> {
    const text = JSON.stringify({ version: this.version, ...content }, undefined, 2);
    try {
      await writeAtomically(this.path, `${text}\n`);
    } catch (error) {
      if (!isOutOfSpace(error) || !(await overwriteInPlace(this.path, `${text}\n`))) throw error;
    }
  }

  private parse(text: string): Record<string, unknown> {
    try {
      return { ...(JSON.parse(text) as object) };
    } catch {
      throw this.damaged();
    }
  }

  private damaged(): TestbedError {
    return stateError(`${this.path} is damaged.`, this.ifDamaged);
  }
}

/** Writes a result that holds no secret, so the umask decides who may read it. */
export function writeJsonResult(path: string, version: number, content: object): Promise<void> {
  return writeAtomically(path, `${JSON.stringify({ version, ...content }, undefined, 2)}\n`, 0o666);
}
